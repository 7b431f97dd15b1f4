"""The MLflow store: runs, their files, and the registry of versions."""

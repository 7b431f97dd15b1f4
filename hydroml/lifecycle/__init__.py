"""Runs studies, tracks them in MLflow, and puts their models in service."""

import logging
import os

# MLflow reads these as it is imported. A plant's machine reports to nobody.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "WARNING")
# It logs a traceback for each error of the database, as on a full disk, and then raises that error.
logging.getLogger("mlflow.store.db.utils").addFilter(lambda record: not record.exc_info)

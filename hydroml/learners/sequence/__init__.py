"""Models with a memory of earlier samples."""

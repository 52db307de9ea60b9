"""Logging for the workflow's scripts."""

import logging
import sys


def log_to(path: str) -> None:
    """Send warnings and any crash to the rule's log, and to the terminal."""
    handlers: list[logging.Handler] = [
        logging.FileHandler(path, "w", "utf-8"),
        logging.StreamHandler(),
    ]
    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=handlers, force=True)
    logging.captureWarnings(True)
    sys.excepthook = lambda kind, error, trace: logging.error("The job failed.", exc_info=error)

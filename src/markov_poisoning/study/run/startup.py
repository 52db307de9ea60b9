"""Setting up the process of one workflow job, before it imports anything heavy."""

import atexit
import gc
import sys


def start_job(log: str | None = None) -> None:
    """With `log`, warnings and any crash go to that file as well as to the terminal."""
    # Importing and exiting are most of a short job, and a quarter of that is spent searching
    # the libraries' objects for garbage.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if log:
        import logging

        logging.basicConfig(format="%(message)s", force=True)
        logging.getLogger().addHandler(logging.FileHandler(log, "w", "utf-8"))
        logging.captureWarnings(True)
        sys.excepthook = lambda kind, error, trace: logging.error("The job failed.", exc_info=error)

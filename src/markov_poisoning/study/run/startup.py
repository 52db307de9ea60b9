"""Setting up the process of one workflow job, before it imports anything heavy."""

import atexit
import gc
import os
import signal
import sys


def start_job(log: str | None = None) -> None:
    """With `log`, warnings and any crash go to that file as well as to the terminal."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        # Ctrl-C ends a job at once and in silence, and no fit can mistake it for its own failure.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # joblib uses a job's threads. BLAS gets one, so that results never depend on them.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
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

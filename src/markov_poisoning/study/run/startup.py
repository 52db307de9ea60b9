"""Setting up the process of one workflow job, before it imports anything heavy."""

import atexit
import gc
import os
import signal


def start_job() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        # Ctrl-C ends a job at once and in silence, and no fit can mistake it for its own failure.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Workers use a job's threads. BLAS gets one, so that results never depend on them.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # Importing and exiting are most of a short job, and a quarter of that is spent searching
    # the libraries' objects for garbage.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)

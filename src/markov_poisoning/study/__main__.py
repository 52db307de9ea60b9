"""Run one job of the workflow: `python -m markov_poisoning.study STAGE SUBJECT ARGUMENTS…`.

The subject is an encoded batch, or the file of a saved plan.
"""

import atexit
import gc
import os
import signal
import sys

from markov_poisoning.errors import InputError


def start_job() -> None:
    """Set up this process for a short job whose results must repeat exactly."""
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


def main(stage: str, subject: str, *arguments: str) -> None:
    """Run the stage, and import only what that stage needs."""
    if stage in ("simulate", "gold_standard", "fit"):
        from markov_poisoning.study.run import job

        job.main(stage, subject, *arguments)
    else:
        from markov_poisoning.study.run.plan import Plan
        from markov_poisoning.study.stages import STAGES

        STAGES[stage](Plan.load(subject), *arguments)


if __name__ == "__main__":
    start_job()
    try:
        main(*sys.argv[1:])
    except InputError as error:
        sys.exit(str(error))

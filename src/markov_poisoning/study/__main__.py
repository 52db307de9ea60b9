"""One job of a batch: `python -m markov_poisoning.study STAGE BATCH FILES…`."""

import sys

from markov_poisoning.study.run.startup import start_job

if __name__ == "__main__":
    start_job()
    from markov_poisoning.study.run.job import main

    main(*sys.argv[1:])

"""One job of the workflow: `python -m markov_poisoning.study STAGE BATCH_OR_PLAN ARGUMENTS…`."""

import sys

from markov_poisoning.errors import InputError
from markov_poisoning.study.run.startup import start_job


def main(stage: str, subject: str, *arguments: str) -> None:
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

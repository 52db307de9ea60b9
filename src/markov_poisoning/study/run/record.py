"""What a batch's file says of its own making, in its Parquet metadata."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path

from markov_poisoning.study.run.code_watch import Code, changed_since

RUN_VARIABLE = "MARKOV_POISONING_RUN"  # names one call of Snakemake, for all of its jobs
# Snakemake keeps temporary files until the last checkpoint. This tells a fit to delete its own.
SCRATCH_VARIABLE = "MARKOV_POISONING_SCRATCH"
MEASURE_FAILED = "Failed measure "  # opens its message, among the warnings of a fit


@dataclass
class Record:
    code: Code = field(default_factory=dict)  # only where users' functions ran
    retry: bool = False  # whether a fit failed for a cause that may lie outside the code
    failures: dict[str, tuple[int, str]] = field(default_factory=dict)  # count and first error
    run: str = field(default_factory=lambda: os.environ.get(RUN_VARIABLE, ""))
    warned: int = 0  # fits

    @classmethod
    def of(cls, path: str | Path) -> "Record":
        import pyarrow.parquet as pq

        return cls(**json.loads(pq.read_metadata(path).metadata[b"record"]))

    def metadata(self) -> dict[str, str]:
        return {"record": json.dumps(asdict(self))}

    def add_code(self, code: Code) -> None:
        for place, signature in code.items():
            if self.code.setdefault(place, signature) != signature:
                self.code[place] = "edited"

    def outdated(self) -> bool:
        """Never in the run that made it, whose jobs must all agree on the files' names."""
        if self.run == os.environ.get(RUN_VARIABLE):
            return False
        return self.retry or changed_since(self.code) is not None

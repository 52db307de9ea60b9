"""This module records how a batch's file was made, and tells whether that code has changed since.

For a job that calls users' functions it notes the code that really ran. Reading imports off the
source would miss whatever is imported late, through `sys.path`, or by name.
"""

import json
import os
import sys
import sysconfig
import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from markov_poisoning.fingerprint import SOURCE, source_digest

Code = dict[str, str]  # a signature for each place

RUN_VARIABLE = "MARKOV_POISONING_RUN"  # names one call of Snakemake, for all of its jobs
# Snakemake keeps temporary files until the last checkpoint. This tells a fit to delete its own.
SCRATCH_VARIABLE = "MARKOV_POISONING_SCRATCH"
MEASURE_FAILED = "Failed measure "  # opens its message, among the warnings of a fit
_OURS, _INSTALLED = "ours:", "installed:"
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()
_executed: set[str] = set()


@cache
def start_watching() -> float:
    """Start to note files that run without becoming modules, and return the time."""

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "exec":
            _executed.add(getattr(arguments[0], "co_filename", ""))

    sys.addaudithook(note)
    sys.dont_write_bytecode = True  # it is trusted by time and size, and would hide a quick edit
    return time.time()


def code_that_ran(own_packages: Iterable[str]) -> Code:
    """Return a signature of all that this process has loaded, except Python's own library."""
    modules = (getattr(module, "__dict__", {}) for module in list(sys.modules.values()))
    files = {str(module.get("__file__")) for module in modules} | _executed
    own, code = frozenset(own_packages), {"environment": sys.prefix}
    for place in {_place(Path(file).resolve(), own) for file in files if Path(file).is_file()}:
        if place:
            # Of a file that was edited during the job, either version may have run.
            edited = start_watching() < _path(place).stat().st_mtime <= time.time()
            code[place] = "edited" if edited else _signature(place)
    return code


def changed_since(code: Code) -> str | None:
    """Return a place whose code is no longer as recorded, or None."""
    return next((place for place, then in code.items() if _signature(place) != then), None)


def _place(path: Path, own_packages: frozenset[str]) -> str | None:
    """Return a name for the file that still finds it after the study's folder has moved."""
    if path.is_relative_to(SOURCE.resolve() / "markov_poisoning"):
        return f"{_OURS}{path.relative_to(SOURCE.resolve())}"
    site = next((p for p in path.parents if p.name in ("site-packages", "dist-packages")), None)
    if site is None and path.is_relative_to(_STANDARD_LIBRARY):
        return None
    if site and (top := path.relative_to(site).parts[0]).partition(".")[0] not in own_packages:
        # Installing rewrites all of a library's files, so one stands for the thousand that ran.
        first = site / top / "__init__.py"
        return f"{_INSTALLED}{first if first.is_file() else path}"
    here = Path.cwd().resolve()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


def _path(place: str) -> Path:
    if place.startswith(_OURS):
        return SOURCE / place.removeprefix(_OURS)
    return Path(place.removeprefix(_INSTALLED))


@cache
def _signature(place: str) -> str:
    if place == "environment":
        return sys.prefix
    if not (path := _path(place)).is_file():
        return "absent"
    return str(path.stat().st_mtime_ns) if place.startswith(_INSTALLED) else source_digest(path)


@dataclass
class Record:
    """A batch's file carries this account of its own making, in its metadata."""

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
        """Take in another process's code. A place whose signatures differ was edited meanwhile."""
        for place, signature in code.items():
            if self.code.setdefault(place, signature) != signature:
                self.code[place] = "edited"

    def outdated(self) -> bool:
        """Return whether the batch must be fitted again.

        That is never so in the run that made it, whose jobs must all agree on the files' names.
        """
        if self.run == os.environ.get(RUN_VARIABLE):
            return False
        return self.retry or changed_since(self.code) is not None

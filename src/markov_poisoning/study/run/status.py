"""This module keeps each running job's current fit in a file, where it shows even in a hang."""

import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_WIDTH = 400  # each line covers the last


class Status:
    def __init__(self, log: Path, first_replicate: int) -> None:
        self._path = log.with_name(f"{log.name}.{first_replicate}.running")

    def __enter__(self) -> "Status":
        self._file = self._path.open("wb", buffering=0)
        return self

    def write(self, fits_done: int, current_fit: str) -> None:
        self._file.seek(0)
        self._file.write(f"{fits_done}\t{current_fit}".encode().ljust(_WIDTH))

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def remove(self) -> None:
        """Delete the file. The writer must have ended, as Windows cannot delete an open file."""
        with suppress(FileNotFoundError, PermissionError):  # the console may be reading it
            self._path.unlink()


def read_statuses(log: Path, since: float) -> Iterator[tuple[int, str, float]]:
    """Yield the fits done, the current fit and its seconds, for each process of a job."""
    for path in log.parent.glob(f"{log.name}.*.running"):
        with suppress(OSError, ValueError):  # it is just starting or ending
            done, current = path.read_text(encoding="utf-8").strip().split("\t")
            if (written := path.stat().st_mtime) >= since:  # or else a killed run left it
                yield int(done), current, time.time() - written

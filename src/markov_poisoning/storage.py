"""This module writes a file whole or not at all, and gives the version of stored results."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FORMAT_VERSION = 1  # this is the version of a study's results; saved fits have their own


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if the block succeeds."""
    final = Path(path)
    final.parent.mkdir(parents=True, exist_ok=True)
    for abandoned in final.parent.glob(f".{glob.escape(final.name)}.*.partial"):
        abandoned.unlink(missing_ok=True)
    partial = final.with_name(f".{final.name}.{os.getpid()}.partial")
    try:
        yield partial
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: str | Path, text: str) -> None:
    """Write the text as UTF-8, whole or not at all, and with its line ends unchanged."""
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")

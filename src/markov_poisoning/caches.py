"""This module finds a place for the libraries' caches if the home folder cannot be written to."""

import os
import stat
import tempfile
from pathlib import Path


def make_caches_writable() -> None:
    """Send to a private folder any cache that this process, or one it starts, could not write.

    On an ordinary machine this changes nothing.
    """
    if os.name != "posix":
        return
    has_cache = _writable(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
    has_settings = _writable(os.environ.get("XDG_CONFIG_HOME") or "~/.config")
    # Snakemake and numba use the cache. matplotlib needs both, or else it warns and starts afresh.
    if not has_cache:
        os.environ["XDG_CACHE_HOME"] = _private_folder()
    if not (has_cache and has_settings) and "MPLCONFIGDIR" not in os.environ:
        os.environ["MPLCONFIGDIR"] = _private_folder()


def _writable(folder: str) -> bool:
    """Return whether we may write in the folder, or may make it if it does not exist."""
    try:
        path = Path(folder).expanduser()
        nearest = next(each for each in (path, *path.parents) if each.exists())
    except (OSError, RuntimeError):  # the home may not be read, or the user has none
        return False
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _private_folder() -> str:
    """Return a temporary folder that no other user can write to.

    It is the same at each run, so that code is compiled once. If another user could write to that
    folder, a new one is made.
    """
    folder = Path(tempfile.gettempdir(), f"markov-poisoning-{os.getuid()}")
    if not os.path.lexists(folder):
        folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    others_may_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    is_private = status.st_uid == os.getuid() and not others_may_write
    return str(folder) if is_private else tempfile.mkdtemp(prefix="markov-poisoning-")

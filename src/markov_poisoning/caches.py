"""A place for the libraries' caches, where the home folder is read-only or absent."""

import os
import tempfile
from pathlib import Path

# Snakemake and numba use the first. matplotlib needs both, or else it warns and starts afresh.
_FOLDERS = {"XDG_CACHE_HOME": "~/.cache", "XDG_CONFIG_HOME": "~/.config"}


def make_caches_writable() -> None:
    """For this process and those that it starts. It changes nothing on an ordinary machine."""
    if os.name != "posix":
        return
    cache, settings = (_writable(os.environ.get(name) or home) for name, home in _FOLDERS.items())
    if not cache:
        os.environ["XDG_CACHE_HOME"] = _private_folder()
    if not (cache and settings) and "MPLCONFIGDIR" not in os.environ:
        os.environ["MPLCONFIGDIR"] = _private_folder()


def _writable(folder: str) -> bool:
    try:
        path = Path(folder).expanduser()
        nearest = next(each for each in (path, *path.parents) if each.exists())
    except (OSError, RuntimeError):  # the home may not be read, or the user has none
        return False
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _private_folder() -> str:
    """The same at each run, so that code is compiled once; unless others could write to it."""
    folder = Path(tempfile.gettempdir(), f"markov-poisoning-{os.getuid()}")
    if not os.path.lexists(folder):
        folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    ours = status.st_uid == os.getuid() and not status.st_mode & 0o022
    return str(folder) if ours else tempfile.mkdtemp(prefix="markov-poisoning-")

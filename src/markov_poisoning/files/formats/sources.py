"""The bytes of a file, unpacked if it is an archive. Its content tells its format, not its name."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any

from markov_poisoning.errors import InputError, describe

MAX_BYTES = 500_000_000  # before unpacking, and after
_PIECE = 2**26
_OPENING = 8  # bytes, which are enough to tell any format
ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open}
_STREAMS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_NOTES = ("readme", "license", "licence", "metadata", ".")


def at_home(path: str | Path) -> Path:
    """With ~ as the home folder, where no shell has done that."""
    return Path(path) if Path(path).exists() else Path(os.path.expanduser(path))  # noqa: PTH111


def content_of(path: str) -> bytes:
    """Of a file, or of standard input for "-"."""
    return content_and_notes(path)[0]


def content_and_notes(path: str) -> tuple[bytes, list[str]]:
    """The content, and the names of the files that lie beside it in a zip, such as a README."""
    try:
        if path == "-":
            content = _within_limit(sys.stdin.buffer, "is")
        else:
            with at_home(path).open("rb") as file:
                content = _within_limit(file, "is")
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
    try:
        return _unpacked(content)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"is a damaged or locked zip, gzip or xlsx file ({describe(error)}). Save it again."
        ) from None


def opening_of(path: str) -> bytes:
    """The first bytes of what `content_of` gives; or none, if they cannot be had."""
    if path == "-" or not at_home(path).is_file():  # a pipe can be read only once
        return b""
    with suppress(*_DAMAGE), at_home(path).open("rb") as file:
        opening = file.peek(_OPENING)[:_OPENING]
        for mark, opener in _STREAMS.items():
            if opening.startswith(mark):
                return opener(file).read(_OPENING)
        if opening.startswith(ZIP):
            return _only_member(zipfile.ZipFile(file))[0].read(_OPENING)
        return opening
    return b""


def _within_limit(file: Any, verb: str) -> bytes:
    """In pieces, since one read would reserve the whole limit."""
    pieces, size = [], 0
    while piece := file.read(_PIECE):
        pieces.append(piece)
        check_size(size := size + len(piece), verb)
    return b"".join(pieces)


def check_size(size: int, verb: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{verb} over the limit of {MAX_BYTES // 10**6} MB. Keep only the series.")


def _unpacked(content: bytes) -> tuple[bytes, list[str]]:
    notes: list[str] = []
    for mark, opener in _STREAMS.items():
        if content.startswith(mark):
            content = _within_limit(opener(io.BytesIO(content)), "unpacks to")
    if content[257:262] == b"ustar":
        raise InputError("is a tar archive. Unpack it, and name the file with the series.")
    if content.startswith(ZIP) and not _is_workbook(content):
        member, notes = _only_member(zipfile.ZipFile(io.BytesIO(content)))
        content = _within_limit(member, "unpacks to")
        if content.startswith(ZIP) and not _is_workbook(content):
            raise InputError("is a zip inside a zip. Unpack it, and name the file with the series.")
    return content, notes


def _is_workbook(content: bytes) -> bool:
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(sum(part.file_size for part in archive.infolist()), "unpacks to")
    return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))


def _only_member(archive: zipfile.ZipFile) -> tuple[IO[bytes], list[str]]:
    """The one file of data, and the names of the others."""
    files = [part.filename for part in archive.infolist() if not part.is_dir()]
    data = [name for name in files if not PurePosixPath(name).name.lower().startswith(_NOTES)]
    if len(data) != 1:
        raise InputError(
            f"is a zip of {len(files)} files ({', '.join(files[:5])}). Unpack it, and name the one "
            "with the series."
        )
    return archive.open(data[0]), [name for name in files if name != data[0]]

"""This module gets a file's bytes, unpacks them if need be, and decodes them as text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from markov_poisoning.errors import InputError, describe

MAX_BYTES = 500_000_000  # the limit holds before unpacking, and after
_PIECE = 2**26  # the bytes that are read at once
_OPENING = 8  # so many bytes are enough to tell any format
ZIP = b"PK\x03\x04"
# These are the opening bytes of gzip, xz and bzip2, each with the function that unpacks it.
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
_NOTES = ("readme", "license", "licence", "metadata", ".")  # in a zip, these start no file of data

MARK = "\ufeff"  # the byte-order mark
LINE_END = re.compile(r"(\n|\r\r?\r?\n|\r)")  # each of these is one newline in `Text.utf8`
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CODE_PAGES = [
    f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950, 850)
]
_UTF16_JUDGED = 2000  # the bytes at the start that show UTF-16 without a mark
_UTF16_ZEROS = 0.6  # more than this share of its high bytes is zero, since digits are ASCII
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")
_MOST_BINARY = 0.02  # text has at most this share of control codes, even if a line is damaged
_LINE_OF_NULS = re.compile(rb"(?<=\n)\0+\r?\n")
_NULS_BEFORE_A_ROW = re.compile(rb'(?<=[^\n\0])\0{8,}+(?=[-\d"])')


def at_home(path: str | Path) -> Path:
    """Return the path with a leading ~ as the home folder, unless it exists as it is."""
    return Path(path) if Path(path).exists() else Path(os.path.expanduser(path))  # noqa: PTH111


def content_of(path: str) -> bytes:
    """Return the unpacked bytes of a file, or of standard input for "-"."""
    return content_and_notes(path)[0]


def content_and_notes(path: str) -> tuple[bytes, list[str]]:
    """Return the unpacked bytes, and the names of a zip's other files, such as a README."""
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
    """Return the first bytes of what `content_of` gives, or none if they cannot be had."""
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
    """Return all of a file's bytes, or refuse it as soon as it passes the limit.

    It is read in pieces, since a single read would reserve memory for the whole limit.
    """
    pieces, size = [], 0
    while piece := file.read(_PIECE):
        pieces.append(piece)
        size += len(piece)
        check_size(size, verb)
    return b"".join(pieces)


def check_size(size: int, verb: str) -> None:
    """Refuse a size over the limit. The message opens with `verb`, such as "unpacks to"."""
    if size > MAX_BYTES:
        raise InputError(f"{verb} over the limit of {MAX_BYTES // 10**6} MB. Keep only the series.")


def _unpacked(content: bytes) -> tuple[bytes, list[str]]:
    """Return the bytes within any compression, and the names of a zip's other files."""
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
    """Return whether a zip is an xlsx or ods file, after checking its unpacked size."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(sum(part.file_size for part in archive.infolist()), "unpacks to")
    return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))


def _only_member(archive: zipfile.ZipFile) -> tuple[IO[bytes], list[str]]:
    """Return a zip's one file of data, opened, and the names of its other files."""
    files = [part.filename for part in archive.infolist() if not part.is_dir()]
    data = [name for name in files if not PurePosixPath(name).name.lower().startswith(_NOTES)]
    if len(data) != 1:
        raise InputError(
            f"is a zip of {len(files)} files ({', '.join(files[:5])}). Unpack it, and name the one "
            "with the series."
        )
    return archive.open(data[0]), [name for name in files if name != data[0]]


@dataclass(frozen=True)
class Text:
    """A text holds a file's characters in one standard form, together with its original bytes."""

    utf8: bytes  # with every kind of line end as a newline, and no byte-order mark
    encoding: str
    original: bytes

    @classmethod
    def of(cls, original: bytes, column: str | None) -> "Text":
        """Return the text that the bytes encode. The name of a `column` may show the code page."""
        content, encoding = original, "utf-8"
        # Plain ASCII is UTF-8 already, and need not even be copied.
        if not content.isascii() or b"\0" in content[:_UTF16_JUDGED]:
            encoding = _encoding(content, column)
            content = content.decode(encoding, errors="replace").lstrip(MARK).encode()
        content = _without_padding(content)
        if b"\r" in content:
            for line_end in (b"\r\r\n", b"\r\n", b"\r"):
                content = content.replace(line_end, b"\n")
        return cls(content, encoding, original)

    def exact(self) -> tuple[str, bool]:
        """Return the text with its own line ends and mark, and whether nothing was lost.

        Bytes that mean nothing in the encoding are kept, and `encoded` gives them back.
        """
        try:
            text, is_whole = self.original.decode(self.encoding, self._keeping), True
        except UnicodeDecodeError:
            text, is_whole = self.original.decode(self.encoding, "replace"), False
        if "\0" in text or text.endswith("\x1a"):
            unpadded = _without_padding(text.encode(errors="surrogatepass"))
            return unpadded.decode(errors="surrogatepass"), False
        return text, is_whole

    def encoded(self, text: str) -> bytes:
        """Return `text` in the original's encoding."""
        return text.encode(self.encoding, self._keeping)

    @property
    def _keeping(self) -> str:
        """Return the name of Python's error handler that keeps bytes which cannot be decoded."""
        return "surrogatepass" if self.encoding in _MARKS.values() else "surrogateescape"

    def count_lines(self) -> int:
        """Return the number of lines, up to the last that is not empty."""
        codes, piece = np.frombuffer(self.utf8, np.uint8), 2**18  # pieces spare the memory
        starts = range(0, len(codes), piece)
        newlines = sum(np.count_nonzero(codes[at : at + piece] == ord("\n")) for at in starts)
        tail = self.utf8[-1000:]
        closing_newlines = len(tail) - len(tail.rstrip(b"\n"))
        return int(newlines) + 1 - closing_newlines


def _without_padding(content: bytes) -> bytes:
    """Return the text without NULs, or refuse a file that is no text at all.

    A logger that loses power leaves NULs, and goes on after them with a new row.
    """
    content = content.rstrip(b"\0\x1a")  # \x1a ends a file in DOS
    if b"\0" not in content:
        return content
    start = content[:10_000].replace(b"\0", b"")
    if len(_BINARY.findall(start)) > _MOST_BINARY * len(start):
        raise InputError("is not text, Parquet, NetCDF or a workbook. Save it as CSV.")
    content = _LINE_OF_NULS.sub(b"", content)
    content = _NULS_BEFORE_A_ROW.sub(b"\n", content)
    return content.replace(b"\0", b"")


def _encoding(content: bytes, column: str | None) -> str:
    """Return the name of the likeliest encoding: a form of Unicode, or a Windows code page."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:_UTF16_JUDGED].replace(b"\0\0\0\0", b"")
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > _UTF16_ZEROS * len(high_bytes):
            return encoding
    with suppress(UnicodeDecodeError):
        content.decode("utf-8")
        return "utf-8"

    # Digits are the same in every code page, so a wrong guess can only misspell a name.
    words = b"\n".join(line for line in content[:100_000].splitlines() if not line.isascii())
    if column and not column.isascii():
        for page in _CODE_PAGES:
            if column.casefold() in words.decode(page, errors="replace").casefold():
                return page
    from charset_normalizer import from_bytes

    matches = from_bytes(words, cp_isolation=_CODE_PAGES)
    plausible = [page for match in matches for page in match.could_be_from_charset]
    return "cp1252" if "cp1252" in plausible or not plausible else plausible[0]

"""The bytes of a file, unpacked if it is an archive, and the text that they encode."""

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
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")
_MOST_BINARY = 0.02  # of the bytes. A damaged line of text has fewer


@dataclass(frozen=True)
class Text:
    utf8: bytes  # with every kind of line end as a newline, and no byte-order mark
    encoding: str
    original: bytes

    @classmethod
    def of(cls, original: bytes, column: str | None) -> "Text":
        """Plain ASCII is not even copied. The name of a `column` may show the code page."""
        content, encoding = original, "utf-8"
        if not content.isascii() or b"\0" in content[:2000]:
            encoding = _encoding(content, column)
            content = content.decode(encoding, errors="replace").lstrip(MARK).encode()
        content = _without_padding(content)
        if b"\r" in content:
            for line_end in (b"\r\r\n", b"\r\n", b"\r"):
                content = content.replace(line_end, b"\n")
        return cls(content, encoding, original)

    def exact(self) -> tuple[str, bool]:
        """The text with its own line ends and mark, and whether it has all of the original.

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
        return text.encode(self.encoding, self._keeping)

    @property
    def _keeping(self) -> str:
        """Python's name for the way to carry bytes through that cannot be decoded."""
        return "surrogatepass" if self.encoding in _MARKS.values() else "surrogateescape"

    def count_lines(self) -> int:
        """Up to the last that is not empty."""
        text, piece = self.utf8, 2**18
        codes = np.frombuffer(text, np.uint8)
        starts = range(0, len(text), piece)
        ends = sum(np.count_nonzero(codes[at : at + piece] == 10) for at in starts)
        return int(ends) + 1 - (len(text[-1000:]) - len(text[-1000:].rstrip(b"\n")))


def _without_padding(content: bytes) -> bytes:
    """A logger that loses power leaves NULs, and goes on after them with a new row."""
    if b"\0" not in (content := content.rstrip(b"\0\x1a")):
        return content
    start = content[:10_000].replace(b"\0", b"")
    if len(_BINARY.findall(start)) > _MOST_BINARY * len(start):
        raise InputError("is not text, Parquet, NetCDF or a workbook. Save it as CSV.")
    content = re.sub(rb"(?<=\n)\0+\r?\n", b"", content)
    return re.sub(rb'(?<=[^\n\0])\0{8,}+(?=[-\d"])', b"\n", content).replace(b"\0", b"")


def _encoding(content: bytes, column: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:2000].replace(b"\0\0\0\0", b"")
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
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

"""This module holds and checks what a user may say about how a file is to be read."""

import re
import shlex
from dataclasses import dataclass, field

from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.codes import Codes
from markov_poisoning.files.cells.time_format import TimeFormat

DATE_ORDERS = ("mdy", "dmy", "ymd")
NO_TIME = "none"
_SEPARATORS = {"tab": "\t", r"\t": "\t", "space": " ", r"\s+": " ", "comma": ",", "semicolon": ";"}
# A separator is one ASCII sign. It is no letter, digit, quote, line end or NUL.
_ONE_SIGN = re.compile(r'[^\w"\r\n\0\x80-\U0010ffff]')


@dataclass(frozen=True)
class Request:
    """A request holds the options for reading a file. Most are also arguments of `mp.read`."""

    column: str | None = None
    time: str | None = None
    where: dict[str, str] = field(default_factory=dict)
    codes: Codes = field(default_factory=Codes)
    dates: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header: int | None = None  # the line of the names, from 1; or 0 if there are none
    separator: str | None = None
    known: str | None = None  # the column that labels values as poison or clean
    column_flag: str = "--column"  # the option that messages advise for choosing the column
    borrowed: bool = False  # it was meant for another file, so what does not apply is passed over
    any_column: bool = False  # whether the only possible column may stand in for the named one
    time_format: str | None = None
    cases: str | None = None  # the column that tells the cases of a log apart

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}. Give . or ,")
        if self.dates not in (None, *DATE_ORDERS):
            raise InputError(f"--dates is {self.dates!r}. Give one of {', '.join(DATE_ORDERS)}.")
        if self.header is not None and not (type(self.header) is int and self.header >= 0):
            raise InputError(f"--header is {self.header!r}. Give the line of the names, or 0.")
        if self.separator is not None and not _ONE_SIGN.fullmatch(self.delimiter):
            raise InputError(
                f"--separator is {self.separator!r}. Give one sign such as ; or else tab or space."
            )
        form = self.form
        if form and self.time == NO_TIME:
            raise InputError(
                f"--time-format says how to read the times, but {flag('time', NO_TIME)} says to "
                "ignore them. Remove one of the two."
            )
        if form and form.has_date and self.dates and not form.agrees_with(self.dates):
            raise InputError(
                f"{flag('dates', self.dates)} does not agree with --time-format {form.text!r}, "
                "which says by itself how the dates are written. Remove one of the two."
            )

    @property
    def form(self) -> TimeFormat | None:
        """Return the parsed `time_format`, if there is one."""
        return None if self.time_format is None else TimeFormat.of(self.time_format)

    @property
    def delimiter(self) -> str:
        """Return the character that `separator` stands for, or "" if none was given."""
        return _SEPARATORS.get(str(self.separator).lower(), str(self.separator or ""))


def conditions(texts: list[str]) -> dict[str, str]:
    """Return the wanted value of each column, from texts such as "station=north"."""
    for text in texts:
        if "=" not in text:
            raise InputError(f"--where is {text!r}. Give COLUMN=VALUE.")
    return dict(text.split("=", 1) for text in texts)


def flag(name: str, value: str) -> str:
    """Return an option and its value for a message, quoted so that a shell would take it."""
    return f"`--{name} {shlex.quote(value)}`"


# Several messages end in these two pieces of advice.
GIVE_FORMAT = "say how the times are written with --time-format"
IGNORE_TIMES = f"take the rows as they stand with {flag('time', NO_TIME)}"

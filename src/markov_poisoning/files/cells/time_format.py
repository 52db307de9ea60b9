"""This module reads times by a format that the user gives, such as "%Y%j %H%M"."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.arrays import Array
from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.numbers import Cells, rough_numbers

_DIGITS = {  # the part that a code gives, its number of digits, and its least and greatest value
    "Y": ("year", 4, 1000, 9999),
    "G": ("year", 4, 1000, 9999),
    "y": ("year", 2, 0, 99),
    "m": ("month", 2, 1, 12),
    "V": ("week", 2, 1, 53),
    "d": ("day", 2, 1, 31),
    "j": ("day of year", 3, 1, 366),
    "H": ("hour", 2, 0, 24),  # many loggers end the day at 2400
    "I": ("hour", 2, 1, 12),
    "M": ("minute", 2, 0, 59),
    "S": ("second", 2, 0, 60),
}
_OTHERS = {  # the part that a code gives, and how it is written
    "b": ("month", r"\pL+\.?"),
    "f": ("fraction", r"\d+"),
    "p": ("half", r"[ap]\.?m\.?"),
    "z": ("offset", r"Z|[-+]\d\d(?::?\d\d)?"),
    "a": ("weekday", r"\pL+\.?"),
    "Z": ("zone", r"\pL+"),
}
_PART = {code: each[0] for code, each in (_DIGITS | _OTHERS).items()}
_SAME_AS = {"F": "%Y-%m-%d", "D": "%m/%d/%y", "T": "%H:%M:%S", "R": "%H:%M"}
_SAME_AS |= {"B": "%b", "h": "%b", "A": "%a", "e": "%d", "k": "%H", "l": "%I"}
# Each of these codes makes sense only together with one of some others.
_NEEDS = {"d": "mb", "V": "G", "G": "V", "I": "p", "p": "I", "f": "S"}
_TOKEN = re.compile(
    rf"(?:%[{''.join(_DIGITS)}])+"  # a run of codes for digits
    r"|%.?"  # any other code
    r"|[^\W_]+"  # a word
    r"|(?:[^\w%]|_)+",  # a separator
    re.DOTALL,
)
_NEXT_CELL = "\t"  # it joins the cells of a time that is spread over several columns
_HINT = (
    "Write it as for strptime, such as '%d/%m/%Y %H:%M:%S', with a blank between the parts that "
    "stand in different columns."
)


@dataclass(frozen=True)
class TimeFormat:
    """A format follows strptime, but puts back the leading zeros that 930 or 30 has lost."""

    text: str  # as the user gave it
    tokens: list[str]  # each a run of codes for digits, another code, a word, or a separator

    @classmethod
    def of(cls, text: str) -> "TimeFormat":
        """Return the format that `text` spells, or refuse it if it could not give a time."""
        plain = re.sub("%[-#]?(.)", lambda code: _SAME_AS.get(code[1], f"%{code[1]}"), str(text))
        form = cls(text, _TOKEN.findall(plain.strip()))
        if fault := form._fault():
            raise InputError(f"--time-format is {text!r}, which {fault}. {_HINT}")
        return form

    def _fault(self) -> str:
        """Return what is wrong with the format, as part of a message, or "" if nothing is."""
        codes = self._codes
        for code in codes:
            if code not in _PART:
                known = " ".join(f"%{each}" for each in _PART)
                return f"has the unknown code %{code}. The codes are {known}"
            if self.parts.count(_PART[code]) > 1:
                return f"gives the {_PART[code]} twice"
            if code in _NEEDS and not set(_NEEDS[code]) & set(codes):
                return f"has %{code} without %{_NEEDS[code][0]}"
        return "" if self.has_date or self.has_time else "has no code for a date or a time"

    @property
    def _codes(self) -> list[str]:
        return [code for code in re.findall("%(.?)", "".join(self.tokens)) if code != "%"]

    @property
    def parts(self) -> list[str]:
        """Return the part of a time that each code gives, such as "year"."""
        return [_PART.get(code, "") for code in self._codes]

    @property
    def has_date(self) -> bool:
        return bool({"year", "month", "day of year"} & set(self.parts))

    @property
    def has_time(self) -> bool:
        return bool({"hour", "minute", "second"} & set(self.parts))

    def agrees_with(self, order: str) -> bool:
        """Return whether it has two or more of day, month and year, in an `order` like "dmy"."""
        own = [part[0] for part in self.parts if part in ("year", "month", "day")]
        return len(own) > 1 and own == [letter for letter in order if letter in own]

    def read(self, columns: list[Cells]) -> dict[str, Array]:
        """Return each part of the times that these columns spell together.

        All parts are NaN where a row does not match. The hour runs to 24, the second includes its
        fraction, and the offset is in seconds.
        """
        pattern = "".join(_pattern(token, f"t{k}") for k, token in enumerate(self.tokens))
        joined = pc.binary_join_element_wise(*columns, _NEXT_CELL)
        found = pc.extract_regex(joined, f"(?i)^{pattern}$")
        parts: dict[str, Array] = {}
        for group in found.type:
            written = pc.fill_null(pc.struct_field(found, group.name), "")
            token = self.tokens[int(group.name.removeprefix("t"))]
            parts |= _parts_in(written, token.replace("%", ""))
        if "half" in parts:
            parts["hour"] = parts["hour"] % 12 + 12 * parts.pop("half")
        if "fraction" in parts:
            parts["second"] = parts["second"] + parts.pop("fraction")
        is_unfit = np.isnan(list(parts.values())).any(axis=0)
        return {part: np.where(is_unfit, np.nan, each) for part, each in parts.items()}


def _pattern(token: str, name: str) -> str:
    """Return the regular expression for a token. A code is captured under `name`.

    The end of a cell may stand for any separator.
    """
    if token == "%%":
        return "%"
    if token[0] == "%" and token[1] in _OTHERS:
        return rf" ?(?P<{name}>{_OTHERS[token[1]][1]})"
    if token[0] == "%":
        width = sum(_DIGITS[code][1] for code in token.replace("%", ""))
        return rf"(?P<{name}>\d{{1,{width}}})(?:\.0)?"  # a whole number may be written as 930.0
    if token.isalnum():
        return f" ?{token}"
    signs = r"\s*".join(rf"\x{{{ord(sign):x}}}" for sign in "".join(token.split()))
    return rf"(?:\s*{signs}\s*|{_NEXT_CELL})" if signs else r"[\s\pZ]+"


def _parts_in(written: Cells, codes: str) -> dict[str, Array]:
    """Return the parts of a time in the text that one code, or a run of codes, has matched."""
    match codes:
        case "a" | "Z":
            return {}
        case "b":
            return {"month": rough_numbers(written)}
        case "f":
            return {"fraction": _numbers(pc.binary_join_element_wise("0.", written, ""))}
        case "p":
            is_afternoon = pc.starts_with(written, "p", ignore_case=True).to_numpy(False)
            return {"half": is_afternoon.astype(float)}
        case "z":
            digits = pc.utf8_rpad(pc.replace_substring_regex(written, r"\D", ""), 4, "0")
            hours, minutes = np.divmod(_numbers(digits), 100)
            sign = np.where(pc.starts_with(written, "-").to_numpy(False), -1, 1)
            return {"offset": sign * (3600 * hours + 60 * minutes)}
    parts, rest = {}, _numbers(written)
    for code in reversed(codes):  # from the right, since zeros are lost on the left
        part, width, least, greatest = _DIGITS[code]
        rest, number = np.divmod(rest, 10**width)
        parts[part] = np.where((least <= number) & (number <= greatest), number, np.nan)
    return parts


def _numbers(digits: Cells) -> Array:
    return pc.if_else(pc.equal(digits, ""), "nan", digits).cast(pa.float64()).to_numpy()

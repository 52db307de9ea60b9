"""The types of a study file's values, which arrive as the text that was typed."""

import math
import re
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from markov_poisoning.arrays import MAX_VALUES, MIN_VALUES

MAX_REPLICATES = 1_000_000
MAX_SCENARIOS = 2000
MAX_BATCHES = 20_000  # each is three jobs
NAME_PATTERN = r"^[A-Za-z0-9]([A-Za-z0-9._-]{0,62}[A-Za-z0-9_-])?$"


def _decimal(value: Any) -> Decimal:
    if isinstance(value, list):
        raise ValueError("cannot be a list. Give one number.")
    text = re.sub(r"^([-+]?)\.(?=inf|nan)", r"\1", str(value).lower())
    try:
        number = Decimal(text)
    except InvalidOperation:
        advice = " Write 5000, not 5,000, and 0.5, not 0,5." if "," in text else ""
        raise ValueError(f"is not a number.{advice or ' Give one such as 0.5 or 1e4.'}") from None
    if not number.is_finite() or number.copy_abs() > Decimal("1e100"):
        raise ValueError("is not finite, or beyond 1e100. Give an ordinary number.")
    return number


def _whole(value: Any) -> int:
    if (number := _decimal(value)) != number.to_integral_value():
        raise ValueError("is not a whole number. Round it.")
    return int(number)


def _name(value: str) -> str:
    if not re.fullmatch(NAME_PATTERN, value):
        raise ValueError(
            "cannot name a file. Use at most 64 letters, digits, '.', '_' and '-', start with a "
            "letter or digit, and do not end with '.'."
        )
    return value


def _distinct(values: list[Any]) -> list[Any]:
    if len(set(values)) < len(values):
        raise ValueError("has a repeated entry. List each once.")
    return values


def _ratio(value: Any) -> float:
    if value == "exact":
        return math.inf
    if isinstance(value, str) and value.isalpha():
        raise ValueError("is not a number. Give one such as 0.5, or the word exact.")
    return float(_decimal(value))


def _range(value: Any) -> list[float]:
    """An end that is whole, and is written without a point, becomes an int."""
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("is not a range. Give its two ends, as in [500, 50000].")
    ends = [float(_decimal(end)) for end in value]
    low, high = (
        int(end) if end.is_integer() and "." not in str(text) else end
        for end, text in zip(ends, value, strict=True)
    )
    if low >= high:
        raise ValueError("is an empty range. Give the lower end first.")
    return [low, high]


AS_NUMBER = BeforeValidator(lambda value: float(_decimal(value)))
AS_WHOLE = BeforeValidator(_whole)
_AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list | dict) else [value])
Number = Annotated[float, AS_NUMBER]
Positive = Annotated[float, Field(gt=0), AS_NUMBER]
RatioOrExact = Annotated[
    float, Field(gt=0), BeforeValidator(_ratio, json_schema_input_type=Positive | Literal["exact"])
]
Range = Annotated[list[int | float], BeforeValidator(_range)]
Probability = Annotated[float, Field(gt=0, lt=1), AS_NUMBER]
Count = Annotated[int, Field(ge=1, le=MAX_REPLICATES), AS_WHOLE]
Size = Annotated[int, Field(ge=MIN_VALUES, le=MAX_VALUES), AS_WHOLE]
Name = Annotated[str, AfterValidator(_name), Field(json_schema_extra={"pattern": NAME_PATTERN})]
Names = Annotated[
    list[str],
    Field(min_length=1),
    BeforeValidator(_AS_LIST.func, json_schema_input_type=str | list[str]),
    AfterValidator(_distinct),
]
Sizes = Annotated[list[Size], Field(min_length=1), _AS_LIST, AfterValidator(_distinct)]
Coefficients = Annotated[list[Number], Field(max_length=200), _AS_LIST]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


def described(description: str, default: Any = None) -> Any:
    return Field(default, description=description)

"""The types of single config values, and their validators. A failure says what the key accepts."""

import math
from dataclasses import dataclass
from os import PathLike
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, cast

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_SUBSAMPLES
from subtsbr_cli.terms.condition import Condition


class Section(BaseModel):
    """A group of keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)


@dataclass(frozen=True)
class Confidence:
    """L from a share `p` of outlying rows and a confidence `q` of one clean subsample."""

    p: float
    q: float


Size: TypeAlias = Literal["auto", "all"] | int | float | tuple[int | float, ...]
Count: TypeAlias = Literal["auto"] | int | Confidence


def one_or_many(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def number_as_text(value: Any) -> Any:
    """YAML reads the term 1 and the unit 1 as numbers."""
    plain = isinstance(value, int | float | PathLike) and not isinstance(value, bool)
    return str(value) if plain else value


def not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}.")
    return value


def identifier(name: str) -> str:
    if all(part.strip().isidentifier() for part in name.split(",")) and "," in name:
        raise ValueError(f"'{name}' is not one name. Put a list in brackets: [{name}].")
    if not name.isidentifier():
        raise ValueError(
            f"'{name}' is not a name: use letters, digits and underscores. To read a column with "
            f"that header, pick a name and map it: columns: {{y: {name!r}}}."
        )
    return name


def condition(text: str) -> str:
    try:
        return Condition.parse(text).text
    except InputError as error:
        raise ValueError(str(error)) from None


def header_flag(value: Any) -> Any:
    """To pandas, `header: 0` means that the first line is the header. As a boolean it denies it."""
    if type(value) is int:
        raise ValueError(
            f"expected true or false, not {value}. Count lines above the header in data.skip_rows."
        )
    return value


def column(value: Any) -> str | int:
    if isinstance(value, str) or (type(value) is int and value >= 1):
        return value
    raise ValueError(f"expected a header or a position counted from 1, not {value!r}.")


def columns(value: Any) -> str | int | tuple[str | int, ...]:
    if isinstance(value, list | tuple) and value:
        return tuple(map(column, value))
    return column(value)


def _number(value: Any) -> float:
    """A finite number, or else NaN, which fails every range check."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def threshold(value: Any) -> float | Literal["auto"]:
    if value == "auto":
        return "auto"
    if _number(value) >= 0:
        return _number(value)
    raise ValueError(f"expected auto or a number from 0 up, such as 0.1, not {value!r}.")


def _size(value: Any) -> float:
    number = _number(value)
    if 0 < number < 1:
        return number
    if number >= 2 and number.is_integer():
        return int(number)
    raise ValueError(
        "expected auto, all, a whole number of rows from 2 up, a fraction below 1, "
        f"or a list of such numbers, not {value!r}."
    )


def subsample_size(value: Any) -> Size:
    if value in ("auto", "all"):
        return cast(Size, value)
    if isinstance(value, list | tuple) and value:
        return tuple(map(_size, value))
    return _size(value)


def subsample_count(value: Any) -> Count:
    if value == "auto":
        return "auto"
    if isinstance(value, dict):
        p, q = _number(value.get("p")), _number(value.get("q"))
        if len(value) == 2 and 0 <= p < 1 and 0 < q < 1:
            return Confidence(p, q)
        raise ValueError(
            "expected just p, the share of outliers (0 <= p < 1), and q, the confidence "
            f"(0 < q < 1), as in {{p: 0.02, q: 0.99}}, not {value!r}."
        )
    number = _number(value)
    if 1 <= number <= MAX_SUBSAMPLES and number.is_integer():
        return int(number)
    raise ValueError(
        f"expected auto, {{p: 0.02, q: 0.99}} or a whole number from 1 to {MAX_SUBSAMPLES:,}, "
        f"not {value!r}."
    )


T = TypeVar("T")
Many = Annotated[tuple[T, ...], BeforeValidator(one_or_many)]
Text = Annotated[str, BeforeValidator(number_as_text)]
Name = Annotated[str, AfterValidator(identifier)]
Whole = Annotated[int, BeforeValidator(not_boolean)]
Real = Annotated[float, BeforeValidator(not_boolean), Field(allow_inf_nan=False)]
Where = Annotated[str, AfterValidator(condition)]

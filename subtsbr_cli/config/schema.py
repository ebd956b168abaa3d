"""The config's keys, types and defaults."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)

from subtsbr_cli.config import values
from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_DERIVATIVE_ORDER
from subtsbr_cli.terms.names import Names

T = TypeVar("T")
Many = Annotated[tuple[T, ...], BeforeValidator(values.one_or_many)]
Text = Annotated[str, BeforeValidator(values.number_as_text)]
Name = Annotated[str, AfterValidator(values.identifier)]
Whole = Annotated[int, BeforeValidator(values.not_boolean)]
Real = Annotated[float, BeforeValidator(values.not_boolean), Field(allow_inf_nan=False)]
Where = Annotated[str, AfterValidator(values.condition)]
Column = Annotated[str | int, PlainValidator(values.column)]
Threshold = Annotated[float | Literal["auto"], PlainValidator(values.threshold)]
Size = Annotated[values.Size, PlainValidator(values.subsample_size)]
Count = Annotated[values.Count, PlainValidator(values.subsample_count)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def _shorthand(key: str, value: Any) -> Any:
    return value if isinstance(value, dict | Section) else {key: value}


class Data(Section):
    path: Many[Text] = ()
    run: Many[Column] = ()
    split_restarts: bool = False
    where: Where | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    thousands: str | None = None
    encoding: Text | None = None
    skip_rows: Annotated[Whole, Field(ge=0)] | None = None
    header: Annotated[bool, BeforeValidator(values.header_flag)] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None


class Variables(Section):
    time: Name = "t"
    space: Annotated[Many[Name], Field(max_length=3)] = ()
    states: Annotated[Many[Name], Field(min_length=1)]
    inputs: Many[Name] = ()
    constants: dict[Name, Real] = {}
    columns: dict[Name, Column] = {}
    units: dict[Name, Text] = {}

    @property
    def names(self) -> Names:
        return Names(self.time, self.space, self.states, self.inputs, tuple(self.constants))

    @model_validator(mode="after")
    def _check_names(self) -> Variables:
        names = self.names
        for name, count in Counter(names.declared).items():
            if count > 1:
                hint = " Time is called 't' unless 'time' names it." if name == "t" else ""
                raise ValueError(f"'{name}' is declared twice. Give each name one role.{hint}")
        for key, mapping in (("columns", self.columns), ("units", self.units)):
            try:
                for name in mapping:
                    names.split(name)
            except InputError as error:
                raise ValueError(f"under '{key}', {error}") from None
        return self


class Basis(Section):
    type: Literal["monomials", "trig", "dimensional"] = "monomials"
    degree: Annotated[Whole, Field(ge=0)] = 3
    of: Many[Text] | None = None
    max_derivative: Annotated[Whole, Field(ge=0, le=MAX_DERIVATIVE_ORDER)] = 2
    harmonics: Annotated[Whole, Field(ge=1)] = 1
    include: Many[Text] = ()
    exclude: Many[Text] = ()


class Derivative(Section):
    scheme: Literal["auto", "given", "central", "savgol", "spline", "spectral", "weak"] = "auto"
    points: Annotated[Whole, Field(ge=3)] | None = None

    @model_validator(mode="after")
    def _check_points(self) -> Derivative:
        if self.points is None:
            return self
        if self.scheme == "central" and self.points not in (3, 5, 7):
            raise ValueError(f"central differences take 3, 5 or 7 points, not {self.points}.")
        if self.scheme == "savgol" and self.points % 2 == 0:
            raise ValueError(f"savgol takes an odd number of points. Try {self.points + 1}.")
        return self


Bases = Annotated[
    Many[Annotated[Basis, BeforeValidator(lambda value: _shorthand("type", value))]],
    Field(min_length=1),
]
Scheme = Annotated[Derivative, BeforeValidator(lambda value: _shorthand("scheme", value))]


class Settings(Section):
    """What may be set for the whole config, and again for one target."""

    basis: Bases = (Basis(),)
    derivative: Scheme = Derivative()
    threshold: Threshold = "auto"
    S: Size = "auto"
    L: Count = "auto"
    refine: bool = True
    implicit: bool = False
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0


class Target(Settings):
    target: Text
    name: Text | None = None
    where: Where | None = None

    @property
    def label(self) -> str:
        return self.name or self.target


class Config(Settings):
    data: Annotated[Data, BeforeValidator(lambda value: _shorthand("path", value))]
    variables: Variables
    targets: Many[
        Annotated[Target, BeforeValidator(lambda value: _shorthand("target", value))]
    ] = ()

    origin: str = Field(default="<config>", exclude=True)
    """The config's path as the user gave it."""
    folder: Path = Field(default=Path(), exclude=True)
    """Data paths are relative to this."""

    def resolved_targets(self) -> tuple[Target, ...]:
        """Each target, with the top-level settings filled in where it has none of its own."""
        names = self.variables.names
        targets = self.targets or [
            Target(target=names.time_derivative(state, 1)) for state in names.states
        ]
        return tuple(
            target.model_copy(
                update={
                    key: getattr(self, key)
                    for key in Settings.model_fields.keys() - target.model_fields_set
                }
            )
            for target in targets
        )

    def as_mapping(self) -> dict[str, Any]:
        """A complete config, defaults included, that loads back to the same run."""
        mapping = self.model_dump(mode="json", exclude_none=True, warnings=False)
        mapping["targets"] = [
            target.model_dump(mode="json", exclude_unset=True, warnings=False)
            for target in self.targets
        ]
        return mapping

"""The config's keys, types and defaults."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator, PrivateAttr, model_validator

from subtsbr_cli.config import values
from subtsbr_cli.config.data import Columns, Data
from subtsbr_cli.config.values import Many, Name, Real, Section, Text, Where, Whole
from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_DERIVATIVE_ORDER, MAX_SPACE_AXES
from subtsbr_cli.terms.names import NEXT, Names

Threshold = Annotated[float | Literal["auto"], PlainValidator(values.threshold)]
Size = Annotated[values.Size, PlainValidator(values.subsample_size)]
Count = Annotated[values.Count, PlainValidator(values.subsample_count)]


def _short_for(key: str) -> BeforeValidator:
    """Lets a bare value stand for a section that has only `key`, as in `basis: auto`."""
    return BeforeValidator(lambda raw: raw if isinstance(raw, dict | Section) else {key: raw})


class Variables(Section):
    time: Name = "t"
    space: Annotated[Many[Name], Field(max_length=MAX_SPACE_AXES)] = ()
    states: Annotated[Many[Name], Field(min_length=1)]
    hidden: Many[Name] = ()
    inputs: Many[Name] = ()
    constants: dict[Name, Real] = Field(default_factory=dict)
    columns: Columns = Field(default_factory=dict)
    units: dict[Name, Text] = Field(default_factory=dict)

    _parameters: tuple[str, ...] = PrivateAttr(default=())
    _discrete: bool = PrivateAttr(default=False)

    @property
    def names(self) -> Names:
        """With those that the rest of the config declares."""
        groups = (self.space, self.states, self.inputs, tuple(self.constants), self.hidden)
        return Names(self.time, *groups, self._parameters, self._discrete)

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
                    names.split(name.removesuffix(NEXT) if name not in names.declared else name)
            except InputError as error:
                raise ValueError(f"under '{key}', {error}") from None
        if both := set(self.hidden) & set(self.columns):
            raise ValueError(
                f"'{both.pop()}' has a column, so it is not hidden. Move it to 'states'."
            )
        return self


class ParameterSettings(Section):
    guess: Real | None = None
    min: Real | None = None
    max: Real | None = None
    per_run: bool = False

    @model_validator(mode="after")
    def _check_order(self) -> ParameterSettings:
        given = [value for value in (self.min, self.guess, self.max) if value is not None]
        if given != sorted(given) or (self.min == self.max and self.min is not None):
            raise ValueError(
                "min must be below max, and guess between them. A known value goes in "
                "variables.constants."
            )
        return self


class Basis(Section):
    type: Literal["monomials", "trig", "dimensional", "auto", "none"] = "monomials"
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
        if self.scheme == "central" and self.points not in (None, 3, 5, 7):
            raise ValueError(f"central differences take 3, 5 or 7 points, not {self.points}.")
        if self.scheme == "savgol" and self.points and self.points % 2 == 0:
            raise ValueError(f"savgol takes an odd number of points. Try {self.points + 1}.")
        return self


Bases = Annotated[Many[Annotated[Basis, _short_for("type")]], Field(min_length=1)]
Scheme = Annotated[Derivative, _short_for("scheme")]
Parameter = Annotated[ParameterSettings, _short_for("guess")]


class Settings(Section):
    """What may be set for the whole config, and again for one target."""

    basis: Bases = (Basis(type="auto"),)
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


@dataclass(frozen=True)
class TableSettings:
    """All that reading the data needs of a config."""

    data: Data
    variables: Variables
    folder: Path
    """Data paths are relative to this."""
    conditions: tuple[str, ...]
    """The `where` of each target that has one."""
    algebraic: bool
    """Whether no target is a derivative."""


@dataclass(frozen=True)
class GivenSettings:
    """What the user knows of the model."""

    parameters: Mapping[str, ParameterSettings]
    known: Mapping[str, str]
    initial: Mapping[str, str]


class Config(Settings):
    data: Annotated[Data, _short_for("path")]
    variables: Variables
    targets: Many[Annotated[Target, _short_for("target")]] = ()

    parameters: dict[Name, Parameter] = Field(default_factory=dict)
    known: dict[Text, Text] = Field(default_factory=dict)
    initial: dict[Text, Text] = Field(default_factory=dict)
    origin: str = Field(default="<config>", exclude=True)
    """The config's path as the user gave it."""
    folder: Path = Field(default=Path(), exclude=True)
    """Data paths are relative to this."""

    @model_validator(mode="after")
    def _share_names(self) -> Config:
        """Lets `variables.names` hold the parameters, and say whether the model is a map."""
        names = self.variables.names
        if twice := set(self.parameters) & (set(names.declared) - set(names.parameters)):
            raise ValueError(f"'{twice.pop()}' is both a parameter and a variable. Rename one.")
        asked = {*(target.target for target in self.targets), *self.known} - set(names.declared)
        is_map = not names.space and any(state + NEXT in asked for state in names.evolving)
        variables = self.variables.model_copy()
        variables._parameters = tuple(self.parameters)
        variables._discrete = is_map
        return self.model_copy(update={"variables": variables})

    @property
    def given(self) -> GivenSettings:
        return GivenSettings(self.parameters, self.known, self.initial)

    @property
    def table(self) -> TableSettings:
        targets = self.resolved_targets()
        conditions = tuple(dict.fromkeys(target.where for target in targets if target.where))
        algebraic = all(target.target in self.variables.names.declared for target in targets)
        return TableSettings(self.data, self.variables, self.folder, conditions, algebraic)

    def resolved_targets(self) -> tuple[Target, ...]:
        """Each target, with the top-level settings filled in where it has none of its own."""
        names = self.variables.names
        known = {parts[0]: name for name in self.known if (parts := names.try_split(name))}
        targets = self.targets or [
            Target(target=known.get(state, names.time_derivative(state, 1)))
            for state in names.evolving
        ]
        resolved = []
        for target in targets:
            unset = Settings.model_fields.keys() - target.model_fields_set
            resolved.append(target.model_copy(update={key: getattr(self, key) for key in unset}))
        return tuple(resolved)

    def as_mapping(self) -> dict[str, Any]:
        """A complete config, defaults included, that loads back to the same run."""
        mapping = self.model_dump(mode="json", exclude_none=True, warnings=False)
        mapping["targets"] = [
            target.model_dump(mode="json", exclude_unset=True, warnings=False)
            for target in self.targets
        ]
        return mapping

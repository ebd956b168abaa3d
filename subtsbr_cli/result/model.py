"""The result of a discovery. Its fields are the JSON format; docs/results.md describes them."""

import json
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from subtsbr_cli.terms.names import Names

FORMAT_VERSION = 1


class JsonRecord(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Weight(JsonRecord):
    """One term of an equation, with the posterior of its weight."""

    term: str
    factors: dict[str, int]
    mean: float
    std: float
    support: float | None = None
    """The probability that the term belongs, over the models compared. None without refinement."""
    form: str | None = None
    """The term with the names of the constants that the search fitted inside it, if it has any."""


class Rival(JsonRecord):
    """Another model that explains the data nearly as well."""

    terms: dict[str, float]
    probability: float


class DroppedTerm(JsonRecord):
    """A term of the most probable model that the answer leaves out as immaterial."""

    term: str
    mean: float
    """Its weight in that model."""
    worth: float
    """How much the solved model's error rose when it went, as a share of a state's standard
    deviation. Terms that could only go together share the rise equally."""


class Equation(JsonRecord):
    """`target` = the sum of `terms`."""

    target: str
    criterion: float | None = None
    """The paper's model-selection criterion. None stands for the infinity of an empty model."""
    terms: list[Weight]
    covariance: list[list[float]] | None = None
    name: str | None = None
    where: str | None = None
    known: str | None = None
    """The given part of the right side, to which `terms` are added."""
    solves_for: str | None = None
    """Set on an implicit equation: the derivative that it determines, on either side."""
    adjusted_criterion: float | None = None
    probability: float | None = None
    """The summed probability of the models compared that simplify to exactly these terms."""
    rivals: list[Rival] = []
    dropped: list[DroppedTerm] = []
    residual: float | None = None
    """The residual's norm as a share of the target's, on the rows used."""
    S: int | None = None
    L: int | None = None
    threshold: float | None = None
    """None stands for auto."""
    derivative: str | None = None
    refined: bool = False
    seed: int = 0
    candidates: int | None = None
    rows: int | None = None
    rows_used: int | None = None


class ResultWarning(JsonRecord):
    code: str
    reason: str | None = None
    """Finer than `code`. None in a result from a release that had no reasons."""
    message: str


class Outlier(JsonRecord):
    """A cell that was repaired (it has a `column`), or a row that one `equation` left out."""

    file: str
    line: int
    column: str | None = None
    value: float | None = None
    equation: str | None = None


class DataFile(JsonRecord):
    path: str
    sha256: str
    reduction: str | None = None
    """How a field too large to hold was made smaller, in words."""


class DataSummary(JsonRecord):
    sha256: str = ""
    files: list[DataFile] = []
    rows: int = 0
    runs: int = 0
    step: float | None = None
    """The usual time between rows, if the model was solved over them."""
    ranges: dict[str, tuple[float, float]] = {}
    """The least and greatest value of each axis, state and input."""
    noise: dict[str, float] = {}
    """The estimated standard deviation of each variable's noise."""


class Declared(JsonRecord):
    """The config's `variables`, as far as a reader of the equations needs them."""

    time: str = "t"
    space: list[str] = []
    states: list[str]
    inputs: list[str] = []
    constants: dict[str, float] = {}
    units: dict[str, str] = {}

    hidden: list[str] = []
    parameters: list[str] = []
    discrete: bool = False
    """Whether the model is a map."""

    @property
    def names(self) -> Names:
        variables = tuple(self.space), tuple(self.states), tuple(self.inputs)
        others = tuple(self.constants), tuple(self.hidden), tuple(self.parameters)
        return Names(self.time, *variables, *others, self.discrete)


class Agreement(JsonRecord):
    """How closely the solved model follows one state, in shares of its standard deviation."""

    error: float | None = None
    """The root-mean-square gap, outliers aside. None if the model cannot be solved."""
    noise: float | None = None
    """What noise alone would give."""
    horizon: float | None = None
    """The length of the pieces in which the model was solved. None for whole runs."""
    forcing: float | None = None
    """The standard deviation of the random forcing in this state's equation, over unit time."""


class ParameterEstimate(JsonRecord):
    name: str
    mean: float
    std: float
    run: str | None = None
    """The run's label, if the parameter has a value for each."""

    @property
    def label(self) -> str:
        return self.name if self.run is None else f"{self.name} ({self.run})"


class JointCovariance(JsonRecord):
    """Of every weight, equation by equation, and then of every entry in `parameters`."""

    labels: list[str]
    matrix: list[list[float]]


class Start(JsonRecord):
    """A run's fitted state at its first time."""

    run: str
    time: float
    state: dict[str, float]


class Findings(JsonRecord):
    """All that a result file holds."""

    format_version: int = FORMAT_VERSION
    config: str
    equations: list[Equation]
    parameters: list[ParameterEstimate] = []
    fit: dict[str, Agreement] = {}
    covariance: JointCovariance | None = None
    starts: list[Start] = []
    interpolation: dict[str, Literal["hold", "linear", "cubic"]] = {}
    """How the fit read each input between its samples, if the model was solved."""
    sign_widths: dict[str, float] = {}
    """By the text of its argument, the width over which each sign() in a solved model turns."""
    warnings: list[ResultWarning] = []
    outliers: list[Outlier] = []
    variables: Declared
    data: DataSummary = DataSummary()
    settings: dict[str, Any] = {}
    """The complete config, with overrides and defaults."""
    seed: int = 0
    program_version: str = ""

    def to_json(self) -> str:
        """One line of JSON."""
        return json.dumps(self.model_dump(mode="json"), allow_nan=False)

"""The one function that writes a result."""

from collections.abc import Iterable

from subtsbr_cli.answers.answer import Fitted
from subtsbr_cli.config.schema import Config
from subtsbr_cli.notices import Notice
from subtsbr_cli.pipeline.writing.data import data_summary, outlier_records
from subtsbr_cli.pipeline.writing.equations import (
    equation_record,
    joint_covariance,
    parameter_records,
)
from subtsbr_cli.pipeline.writing.solutions import agreements, how_it_was_solved
from subtsbr_cli.result.model import Declared, Findings, ResultWarning
from subtsbr_cli.version import __version__


def result_of(config: Config, fitted: Fitted) -> Findings:
    """All but the warnings, whose checks read the rest."""
    equations = [equation_record(answer, len(fitted.data.table)) for answer in fitted.answers]
    parameters, summary = parameter_records(fitted), data_summary(fitted)
    variables = Declared(
        **config.variables.model_dump(exclude={"columns"}),
        parameters=list(dict.fromkeys(parameter.name for parameter in parameters)),
        discrete=fitted.data.names.discrete,
    )
    return Findings(
        config=config.origin,
        equations=equations,
        parameters=parameters,
        fit=agreements(fitted, summary),
        covariance=joint_covariance(fitted, equations, parameters),
        **how_it_was_solved(fitted),
        outliers=outlier_records(fitted),
        variables=variables,
        data=summary,
        settings=config.as_mapping(),
        seed=config.seed,
        program_version=__version__,
    )


def with_warnings(result: Findings, notices: Iterable[Notice]) -> Findings:
    """With `notices`, each once, ahead of any warnings that it has."""
    warnings = [ResultWarning(**vars(notice)) for notice in dict.fromkeys(notices)]
    return result.model_copy(update={"warnings": [*warnings, *result.warnings]})

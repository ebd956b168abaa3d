"""A result file to validated findings."""

import json
import re
import sys
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.result.laws import law_of
from subtsbr_cli.result.model import FORMAT_VERSION, Equation, Findings

# Far above a result with a million outliers; stops an endless stream.
MAX_RESULT_BYTES = 1 << 29
# Lets through a covariance that another tool has rounded to four digits.
COVARIANCE_TOLERANCE = 1e-3

_REMEDY = "Write a result with: subtsbr discover CONFIG --format json --output result.json"
_NOT_SPACE = re.compile(r"\S")

F = TypeVar("F", bound=Findings)


def read_findings(kind: type[F], path: str, select: str | int | None) -> F:
    try:
        return _validated(kind, _choose(_objects(_text(path)), select))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _text(path: str) -> str:
    try:
        if path == "-":
            content = sys.stdin.buffer.read(MAX_RESULT_BYTES + 1)
        else:
            with Path(path).open("rb") as file:
                content = file.read(MAX_RESULT_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot read the result ({cause}). Check the path.") from None
    if len(content) > MAX_RESULT_BYTES:
        raise InputError(f"a result may hold at most {MAX_RESULT_BYTES:,} bytes. {_REMEDY}")
    try:
        # PowerShell's > writes UTF-16.
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        raise InputError(f"this is not text. {_REMEDY}") from None


def _objects(text: str) -> list[dict[str, Any]]:
    """Every JSON value in `text`, whether on one line each or pretty-printed."""
    decoder, objects, position = json.JSONDecoder(), [], 0
    while start := _NOT_SPACE.search(text, position):
        try:
            value, position = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not JSON ({error}). {_REMEDY}") from None
        objects += value if isinstance(value, list) else [value]
    if not objects or not all(isinstance(value, dict) for value in objects):
        raise InputError(f"there is no result here. {_REMEDY}")
    return objects


def _choose(objects: list[dict[str, Any]], select: str | int | None) -> dict[str, Any]:
    matches = [
        value
        for position, value in enumerate(objects, 1)
        if select is None or str(select) in (str(position), value.get("config"))
    ]
    if len(matches) == 1:
        return matches[0]
    choices = listing(f"{n} ({value.get('config')})" for n, value in enumerate(objects, 1))
    cause = "there are several results" if matches else f"no result is '{select}'"
    raise InputError(
        f"{cause}. Choose one by position or config, with --select (in Python, select=): {choices}."
    )


def _validated(kind: type[F], raw: dict[str, Any]) -> F:
    if "error" in raw and "equations" not in raw:
        raise InputError(
            f"the discovery for {raw.get('config')} failed, so there is no model. "
            f"Fix this and run it again: {raw['error']}"
        )
    version = raw.get("format_version")
    if type(version) is not int:
        raise InputError(f"this is not a result: it has no format_version. {_REMEDY}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"the result has format {version}, and this program reads up to {FORMAT_VERSION}. "
            "Upgrade subtsbr."
        )
    try:
        findings = kind.model_validate(raw)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}. {_REMEDY}") from None
    _check_equations(findings)
    return findings


def _check_equations(findings: Findings) -> None:
    names = findings.variables.names
    if missing := set(names.parameters) - {parameter.name for parameter in findings.parameters}:
        raise InputError(f"the parameter {missing.pop()} has no value. {_REMEDY}")
    for equation in findings.equations:
        # Parsing refuses whatever is malformed or undeclared.
        law_of(equation, names, forms=False)
        law_of(equation, names, forms=True)
        if equation.solves_for:
            names.split(equation.solves_for)
        if fault := _covariance_fault(equation):
            raise InputError(
                f"the uncertainty of {equation.name or equation.target} is inconsistent: {fault}. "
                "If you edited the terms, remove 'covariance' too; otherwise run discover again."
            )


def _covariance_fault(equation: Equation) -> str | None:
    std = np.array([weight.std for weight in equation.terms])
    if (std < 0).any():
        return "a std is negative"
    rows = equation.covariance
    if rows is None or (not rows and not len(std)):
        return None
    if {len(rows), *map(len, rows)} != {len(std)}:
        return f"the covariance is not {len(std)} by {len(std)}, one row for each term"
    scale = np.where(std > 0, std, 1.0)
    with np.errstate(over="ignore"):
        correlation = np.array(rows) / scale / scale[:, None]
    if not np.allclose(np.diag(correlation), std > 0, rtol=0, atol=2 * COVARIANCE_TOLERANCE):
        return "the covariance's diagonal is not the square of each std"
    if not np.allclose(correlation, correlation.T, rtol=0, atol=COVARIANCE_TOLERANCE):
        return "the covariance is not symmetric"
    if not np.linalg.eigvalsh(np.clip(correlation, -2, 2))[0] > -COVARIANCE_TOLERANCE * len(std):
        return "the covariance is not positive semi-definite"
    return None

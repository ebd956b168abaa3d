"""A config file or mapping, plus overrides, to a validated `Config`."""

import codecs
import copy
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from subtsbr_cli.config import schema
from subtsbr_cli.config.data import Data
from subtsbr_cli.config.schema import Config
from subtsbr_cli.config.values import Section, one_or_many
from subtsbr_cli.config.yaml_parser import parse_yaml
from subtsbr_cli.errors import InputError, suggest
from subtsbr_cli.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH

ConfigSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

_SECTIONS: dict[str, type[Section]] = {
    "data": Data,
    "variables": schema.Variables,
    "basis": schema.Basis,
    "derivative": schema.Derivative,
    "targets": schema.Target,
}
# The key that a section's short form stands for.
_SHORT_FORMS = {"data": "path", "basis": "type", "derivative": "scheme", "targets": "target"}
_INTERNAL_KEYS = ("origin", "folder")
_EXAMPLES = {
    "data": "data: measurements.csv",
    "variables": "variables: {time: t, states: [x, y]}",
    "states": "states: [x, y]",
    "target": "target: x_t",
}
_FROM_DATA = "To make a config for a data file, run: subtsbr init DATA.csv"
# A word with a suffix, such as runs/*.csv. It may not start in the middle of another word.
_FILE_NAME = re.compile(r"(?<![\w./~*-])(?:[\w.~-]*/)*+[\w*-]++(?:\.\w+)+")
# By pydantic's kind of error, or by its first word.
_EXPECTED = {
    "string": "text",
    "model": "keys and values",
    "dict": "keys and values",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "too_short": "at least one entry",
    "too_long": "at most three entries",
    "invalid_key": "a word as a key",
    "greater_than_equal": "{ge} or more",
    "less_than_equal": "{le} or less",
}


def load_config(
    source: ConfigSource, overrides: Mapping[str, Any] | None = None, *, needs_path: bool = True
) -> Config:
    """Read and validate a config. `overrides` maps dotted keys to values."""
    origin, folder = "<config>", Path()
    try:
        if isinstance(source, Mapping):
            raw = copy.deepcopy(dict(source))
        else:
            origin, folder = os.fspath(source), Path(source).parent
            raw = _mapping(_text(Path(source)))
        _override(raw, overrides or {})
        if not needs_path:
            raw.setdefault("data", {})
        config = _validate(raw)
        if needs_path and not config.data.path:
            raise InputError(f"data.path is missing. Name the file, as in {_EXAMPLES['data']}.")
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return config.model_copy(update={"origin": origin, "folder": folder})


def named_paths(origin: str, overrides: Mapping[str, Any]) -> list[str]:
    """What a config that does not validate seems to give as `data.path`."""
    text = ""
    try:
        text = _text(Path(origin))
        raw = _mapping(text)
        _override(raw, overrides)
        data = raw["data"]
        paths = data["path"] if isinstance(data, dict) else data
        return [path for path in one_or_many(paths) if isinstance(path, str)]
    except (InputError, KeyError):
        return list(dict.fromkeys(_FILE_NAME.findall(text)))


def parse_overrides(assignments: Sequence[str]) -> dict[str, Any]:
    """`--set KEY=VALUE` texts to overrides. Each value is YAML."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        key = key.strip()
        if not equals or not key:
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in --set basis.degree=2.")
        # A repeated key takes its later place, since overrides apply in order.
        overrides.pop(key, None)
        # A lone mark, such as a delimiter, is seldom valid YAML.
        is_mark = len(text) == 1 and not text.isdigit()
        try:
            overrides[key] = text if is_mark else parse_yaml(text)
        except InputError as error:
            raise InputError(f"--set {assignment}: {error}") from None
    return overrides


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_YAML_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot read the config ({cause}). Check the path.") from None
    if len(content) > MAX_YAML_BYTES:
        raise InputError(f"a config may hold at most {MAX_YAML_BYTES:,} bytes. {_FROM_DATA}")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError("the config is not UTF-8 text. Save it as UTF-8.") from None


def _mapping(text: str) -> dict[str, Any]:
    raw = parse_yaml(text)
    if not isinstance(raw, dict):
        raise InputError(f"expected a config with the keys 'data' and 'variables'. {_FROM_DATA}")
    return raw


def _override(raw: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    for key, value in overrides.items():
        if key.count(".") > MAX_YAML_DEPTH:
            raise InputError(f"--set: no key has {MAX_YAML_DEPTH} parts. Write as in basis.degree.")
        _assign(raw, key.split("."), copy.deepcopy(value))


def _assign(node: Any, keys: list[str], value: Any, section: str = "", parent: str = "") -> Any:
    """Set `keys` below `node` and return it. A key that meets a list applies to every entry."""
    if not keys:
        return value
    key, rest = keys[0], keys[1:]
    if isinstance(node, list) and section != "data":
        if not key.isdecimal():
            return [_assign(entry, keys, value, section) for entry in node]
        if int(key) >= len(node):
            raise InputError(f"--set: {section} has no entry {key}. Entries count from 0.")
        node[int(key)] = _assign(node[int(key)], rest, value, section)
        return node
    if key == "0" and section in ("basis", "targets") and node is not None:
        return _assign(node, rest, value, section)
    if parent == "parameters" and isinstance(node, int | float):
        node = {"guess": node}
    if not isinstance(node, dict):
        short = node is not None and section in _SHORT_FORMS
        node = {_SHORT_FORMS[section]: node} if short else {}
    node[key] = _assign(copy.deepcopy(node.get(key)), rest, value, key, section)
    return node


def _validate(raw: dict[str, Any]) -> Config:
    for key in _INTERNAL_KEYS:
        if key in raw:
            raise InputError(_unknown_key([key]))
    try:
        return Config.model_validate(raw)
    except ValidationError as error:
        # An unknown key comes first: it is often the cause of a missing one.
        first = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        raise InputError(_explain(first)) from None


def _unknown_key(path: list[str]) -> str:
    key = path[-1]
    section = _SECTIONS.get(path[-2], Config) if len(path) > 1 else Config
    homes = [name for name, other in _SECTIONS.items() if key in other.model_fields]
    if path[0] == "parameters":
        fix = suggest(key, schema.ParameterSettings.model_fields)
    elif key in Config.model_fields and key not in _INTERNAL_KEYS:
        fix = "It belongs at the top level."
    elif homes:
        fix = f"It belongs under '{homes[0]}'."
    else:
        fix = suggest(key, (name for name in section.model_fields if name not in _INTERNAL_KEYS))
    return f"unknown key '{'.'.join(path)}'. {fix}"


def _explain(detail: ErrorDetails) -> str:
    path = [part for part in detail["loc"] if isinstance(part, str) and part != "[key]"]
    key, kind, given = ".".join(path) or "config", detail["type"], detail["input"]
    if kind == "extra_forbidden":
        return _unknown_key(path)
    if kind == "missing":
        return f"'{key}' is missing. Add it, as in {_EXAMPLES[path[-1]]}."
    if kind == "value_error":
        return f"{key}: {detail['ctx']['error']}"
    if kind == "literal_error":
        choices = detail["ctx"]["expected"].replace(" or ", ", ").split(", ")
        fix = suggest(str(given), [choice.strip("'") for choice in choices])
        return f"{key}: {given!r} is not a choice. {fix}"
    cause = detail["msg"].replace("Input should be", "expected")
    if expected := _EXPECTED.get(kind) or _EXPECTED.get(kind.partition("_")[0]):
        cause = "expected " + expected.format_map(detail.get("ctx", {}))
    return f"{key}: {cause}, not {'an empty value' if given is None else repr(given)[:80]}."

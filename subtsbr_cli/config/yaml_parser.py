"""YAML text to plain values, within limits and without YAML 1.1's surprises."""

import re
from typing import Any

import yaml

from subtsbr_cli.errors import InputError
from subtsbr_cli.limits import MAX_YAML_DEPTH, MAX_YAML_NODES

_TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    """Reads scalars as YAML 1.2 does: 1e-4 is a number, and NO, on and 12:30 are text."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                line = key.start_mark.line + 1
                if key.value in lines:
                    raise InputError(
                        f"line {line}: duplicate key '{key.value}', first given on line "
                        f"{lines[key.value]}. Keep one of them."
                    )
                lines[key.value] = line
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {}
for _name, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,30})",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(_TAG + _name, re.compile(f"(?:{_pattern})$"), None)


def _check_size(text: str) -> None:
    """Count the values that aliases would expand to, without expanding them."""
    sizes: dict[str, int] = {}
    opened: list[tuple[str | None, int]] = []
    total = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise InputError(f"the alias *{event.anchor} contains itself. Remove it.")
            total += sizes.get(event.anchor or "", 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor or ""] = total - start
        else:
            total += 1
        if total > MAX_YAML_NODES or len(opened) > MAX_YAML_DEPTH:
            raise InputError(
                f"the YAML passes {MAX_YAML_NODES:,} values with its aliases expanded, or "
                f"{MAX_YAML_DEPTH} levels of nesting. Simplify it or split it into several configs."
            )


def parse_yaml(text: str) -> Any:
    try:
        _check_size(text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(
            f"{line}not valid YAML ({error.problem}). Indent with spaces, close every bracket, "
            "and quote text that holds a colon, # or brackets."
        ) from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError) as error:
        # Explicit tags such as !!int reach PyYAML's constructors, which raise plain errors.
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"not valid YAML ({cause}). Remove control characters and !!tags."
        ) from None

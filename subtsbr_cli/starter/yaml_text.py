"""A guessed config as commented YAML."""

import json
import re
from collections.abc import Mapping
from typing import Any

from subtsbr_cli.errors import listing, shown
from subtsbr_cli.output.escape import printable
from subtsbr_cli.starter.starter import Starter

# Comments line up here, beside all but the longest settings.
COMMENT_COLUMN = 30

_COMMENTS = {
    "run": "these columns tell the runs apart",
    "split_restarts": "time starts again, and no column labels the runs",
    "sheet": "each sheet is a run",
    "step": "the time between rows",
    "across": "its values are in the headers",
    "where": "leaves out what looks like handling",
    "space": "the axes of the grid",
    "states": "each gets an equation",
    "inputs": "drivers and parameters; they get no equation",
    "columns": "name: header, or position from 1",
    "units": "labels; a column of dates is counted in its unit",
    "targets": "x_tt asks for a second-order equation",
    "basis": "cubic monomials, and other forms where the data call for them",
}
_PLAIN = re.compile(r"(?!(?:null|true|false)$)[a-z_/][\w/.^-]*", re.IGNORECASE | re.ASCII)


def _flow(value: Any) -> str:
    """One value on one line. Text is quoted unless YAML can read it only as that text."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if not isinstance(value, str):
        return str(value).lower()
    return value if _PLAIN.fullmatch(value) else printable(json.dumps(value, ensure_ascii=False))


def _comment(text: str) -> str:
    return "# " + printable(text).replace("\n", "\\n")


def starter_text(starter: Starter, path: str | list[str]) -> str:
    """The config, with `path` as its data."""
    config, comments = starter.config, {**_COMMENTS, **starter.comments}

    def setting(key: str, text: str, indent: str = "") -> str:
        line = f"{indent}{key}: {text}".rstrip()
        if key not in comments:
            return line
        return f"{line:<{COMMENT_COLUMN - 2}}  {_comment(comments[key])}"

    lines = [*map(_comment, starter.heading), "data:"]
    for key, value in {**config["data"], "path": path}.items():
        lines.append(setting(key, _flow(value), "  "))
    lines += ["", "variables:"]
    for key, value in config["variables"].items():
        if key == "columns":
            lines.append(setting(key, "", "  "))
            lines += [f"    {_flow(name)}: {_flow(header)}" for name, header in value.items()]
        else:
            lines.append(setting(key, _flow(value), "  "))
    for reason, titles in starter.left_out.items():
        lines.append("  " + _comment(f"Left out ({reason}): {listing(map(shown, titles))}"))
    lines += ["", *(setting(key, _flow(config[key])) for key in ("targets", "basis"))]
    return "\n".join(lines) + "\n"

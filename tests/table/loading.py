"""Loads a table from bytes held in memory."""

import pytest

from subtsbr_cli.config.load import load_config
from subtsbr_cli.errors import InputError
from subtsbr_cli.table.load import load_table


def load(content, variables=None, targets=(), **data):
    """`content` is a text, bytes, or either by file name. The one state is x unless declared."""
    files = content if isinstance(content, dict) else {"data.csv": content}
    config = load_config(
        {
            "data": {"path": list(files), **data},
            "variables": {"states": ["x"], **(variables or {})},
            "targets": list(targets),
        }
    )
    raw = {name: one.encode() if isinstance(one, str) else one for name, one in files.items()}
    return load_table(config.table, contents=raw)


def refusal(content, variables=None, **data):
    with pytest.raises(InputError) as caught:
        load(content, variables, **data)
    return str(caught.value)


def lists(table):
    """The columns, with None for a missing cell."""
    return {
        name: [value if value == value else None for value in column.tolist()]
        for name, column in table.columns.items()
    }


def rows(count, form="{t},{x}", start=0):
    """Lines in which x is t + 0.5."""
    return "".join(form.format(t=t, x=t + 0.5) + "\n" for t in range(start, start + count))


def planted(count):
    return {"t": list(range(count)), "x": [t + 0.5 for t in range(count)]}

"""`subtsbr outliers`."""

import json
import math
from decimal import Decimal

import click

from subtsbr_cli.commands.common import emit
from subtsbr_cli.errors import InputError
from subtsbr_cli.inference.subsample_count import subsamples_needed

# The range of S in the paper's examples, and a little beyond.
SIZES_SHOWN = (10, 20, 30, 50, 75, 100, 150, 200, 300, 500)
# L is good to twelve digits, so larger values are written with an exponent.
LARGEST_WHOLE = 10**12
# Rows or subsample sizes past this are beyond any file.
COUNT = click.IntRange(1, 10**12)


def _shown(count: Decimal) -> str:
    return f"{count:f}" if count < LARGEST_WHOLE else f"{count:.3e}"


def _record(size: int, count: Decimal) -> dict[str, float | None]:
    """L is null where no JSON reader could hold it; log10_L always serves."""
    value = int(count) if count < LARGEST_WHOLE else float(count)
    return {
        "L": value if math.isfinite(value) else None,
        "S": size,
        "log10_L": float(count.log10()),
    }


def _check(p: float, q: float, rows: int | None, size: int | None) -> None:
    if not 0 <= p < 1:
        raise InputError(f"--p {p:g}: give a share from 0 to below 1, such as 0.02 for 2%.")
    if not 0 < q < 1:
        raise InputError(f"--q {q:g}: give a confidence between 0 and 1, such as 0.99.")
    if rows and size and size > rows:
        raise InputError(f"--s {size}: a subsample cannot exceed the {rows} rows. Lower --s.")
    if rows and (1 - p) * rows < 1:
        raise InputError(f"At --p {p:g}, not one of the {rows} rows is good. Check --p and --n.")


@click.command()
@click.option(
    "--p", type=float, required=True, help="The share of rows that are outliers, as in 0.02."
)
@click.option("--q", type=float, required=True, help="The confidence wanted, as in 0.99.")
@click.option("--n", "--N", "n", type=COUNT, help="Rows in the data. Default: very many.")
@click.option("--s", "--S", "s", type=COUNT, help="Rows per subsample. Default: a range.")
@click.option("--format", "format_name", type=click.Choice(["text", "json"]), default="text")
def outliers(p: float, q: float, n: int | None, s: int | None, format_name: str) -> None:
    """Compute the L that draws one outlier-free subsample with confidence Q."""
    _check(p, q, n, s)
    good_rows = (1 - p) * n if n else math.inf
    sizes = [s] if s else [size for size in SIZES_SHOWN if size <= good_rows] or [int(good_rows)]
    counts = {size: subsamples_needed(p, q, size, n) for size in sizes}
    setting = f"p = {p:.15g}, q = {q:.15g}, {f'N = {n}' if n else 'large N'}"
    if format_name == "json":
        records = [_record(size, count) for size, count in counts.items()]
        answer = records[0] if s else {"table": records}
        emit(json.dumps({**answer, "p": p, "q": q, "N": n}) + "\n")
    elif s:
        emit(f"L = {_shown(counts[s])}  (S = {s}, {setting})\n")
    else:
        lines = [f"{size:>6} {_shown(count):>14}\n" for size, count in counts.items()]
        title = f"Subsamples needed for one without outliers ({setting})"
        emit(f"{title}\n\n{'S':>6} {'L':>14}\n{''.join(lines)}")

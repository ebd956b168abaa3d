"""The errors and warnings that users see. Every message names a cause and a fix."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

# More choices than this would bury the message.
MAX_CHOICES_LISTED = 12
# Another library's message is cut here, so that the fix stays in sight.
MAX_CAUSE_LENGTH = 200


class SubtsbrError(Exception):
    """The run failed for a reason outside its input: disk, cluster or solver."""

    exit_status = 1


class InputError(SubtsbrError):
    """Bad usage, config or data."""

    exit_status = 2


OUT_OF_MEMORY = "out of memory. Use fewer rows (data.where), a smaller basis or fewer --jobs."


@contextmanager
def blamed_on(config: str) -> Iterator[None]:
    """Make any failure within an error that names `config`.

    Only the commands use this. The Python API lets an unexpected exception through.
    """
    try:
        yield
    except SubtsbrError as error:
        raise type(error)(f"{config}: {str(error).removeprefix(f'{config}: ')}") from None
    except BrokenPipeError:
        raise
    except MemoryError:
        raise SubtsbrError(f"{config}: {OUT_OF_MEMORY}") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:MAX_CAUSE_LENGTH]
        raise SubtsbrError(
            f"{config}: the computation failed ({type(error).__name__}: {cause}). Rescale very "
            "large or small columns, or try a smaller basis or another derivative scheme. "
            "For the traceback, call subtsbr_cli.discover from Python."
        ) from error


NoticeCode = Literal[
    "rows_dropped", "outliers", "dependent_terms", "poor_fit", "ambiguous", "empty_model"
]


@dataclass(frozen=True)
class Notice:
    """A warning that travels with the result."""

    code: NoticeCode
    message: str


def listing(items: Iterable[object], most: int = MAX_CHOICES_LISTED) -> str:
    """Join items with commas, cutting a long list short."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `wrong`, or else all the choices."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(wrong.lower(), by_lower, n=1)
    if close:
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Choose from: {listing(by_lower.values(), most=2 * MAX_CHOICES_LISTED)}."

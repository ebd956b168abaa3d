"""The errors and warnings that users see. Every message names a cause and a fix."""

import difflib
import os
import re
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

# More choices than this would bury the message.
MAX_CHOICES_LISTED = 12
# Another library's message is cut here, so that the fix stays in sight.
MAX_CAUSE_LENGTH = 200
# Enough of a header, a cell or a name to find it by.
MAX_TEXT_SHOWN = 60
# Whatever else a message quotes, such as a term or a path, keeps its two ends within this.
MAX_QUOTE_LENGTH = 240
# A screenful. No message that quotes ordinary text comes near it.
MAX_MESSAGE_LENGTH = 2_000

_QUOTED = re.compile(r"""(?<!\w)'[^']*+'|"[^"]*+"|\S++""")


def _without_middle(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}...{text[-most // 2 :]}"


def abridged(message: str) -> str:
    """`message`, short enough to read whatever it quotes. The fix, at its end, stays."""
    message = _without_middle(message, 10 * MAX_MESSAGE_LENGTH)
    message = _QUOTED.sub(lambda quoted: _without_middle(quoted[0], MAX_QUOTE_LENGTH), message)
    return _without_middle(message, MAX_MESSAGE_LENGTH)


class SubtsbrError(Exception):
    """The run failed for a reason outside its input: disk, cluster or solver."""

    exit_status = 1

    def __init__(self, message: str = "") -> None:
        super().__init__(abridged(message))


class InputError(SubtsbrError):
    """Bad usage, config or data."""

    exit_status = 2


def unexpected(error: Exception) -> SubtsbrError:
    """What to tell a user of an exception that no check foresaw. It is never their data's fault."""
    if os.environ.get("SUBTSBR_TRACEBACK"):
        traceback.print_exception(error)
    if isinstance(error, MemoryError):
        return SubtsbrError(
            "out of memory. Use fewer rows (data.where), a smaller basis or fewer --jobs."
        )
    if isinstance(error, OSError) and error.errno:
        return SubtsbrError(f"{brief(error)}. Check the disk, its permissions and any limits.")
    return SubtsbrError(
        f"an unexpected fault in subtsbr or its installation ({type(error).__name__}: "
        f"{brief(error)}). Run again with SUBTSBR_TRACEBACK=1 set, and report what that prints."
    )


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
    except Exception as error:
        raise SubtsbrError(f"{config}: {unexpected(error)}") from error


def shortened(text: object, most: int = MAX_TEXT_SHOWN) -> str:
    whole = str(text)
    return whole if len(whole) <= most else whole[:most] + "..."


def shown(text: object) -> str:
    """A user's text in quotes, shortened if it is long."""
    return repr(shortened(str(text).strip()))


def brief(error: BaseException) -> str:
    """Another library's message, on one short line."""
    return shortened(" ".join(str(error).split()), MAX_CAUSE_LENGTH) or type(error).__name__


def missing_extra(purpose: str, extra: str) -> InputError:
    return InputError(
        f"{purpose} needs the extra subtsbr[{extra}]. Install it from the project's folder: "
        f"pip install '.[{extra}]'"
    )


def listing(items: Iterable[object], most: int = MAX_CHOICES_LISTED) -> str:
    """Join items with commas, cutting a long list short."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(_without_middle(text, MAX_QUOTE_LENGTH) for text in texts[:most]) + more


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `wrong`, or else all the choices."""
    by_lower = {choice.lower(): choice for choice in map(shortened, choices)}
    close = difflib.get_close_matches(shortened(wrong).lower(), by_lower, n=1)
    if close:
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Choose from: {listing(by_lower.values(), most=2 * MAX_CHOICES_LISTED)}."

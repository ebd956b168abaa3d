"""`subtsbr check`."""

import click

from subtsbr_cli.commands.common import emit, say, set_option
from subtsbr_cli.commands.running import overrides_from, show_progress
from subtsbr_cli.errors import blamed_on
from subtsbr_cli.output.escape import printable


@click.command()
@click.argument("config")
@set_option
def check(config: str, assignments: tuple[str, ...]) -> None:
    """Show how CONFIG's data is read, and its candidate terms. Fits nothing."""
    from subtsbr_cli.config.load import load_config

    show_progress(quiet=False)
    loaded = load_config(config, overrides_from(assignments, None))
    with blamed_on(config):
        from subtsbr_cli.pipeline.inspection import inspect_config

        paragraphs, notices = inspect_config(loaded)
    blocks = ["\n  ".join([heading, *lines]) + "\n" for heading, lines in paragraphs]
    emit(printable("\n".join(blocks)))
    for notice in notices:
        say(f"Warning [{notice.code}]: {notice.message}")

"""The command line. Each command imports what it needs when it runs, to keep start-up short."""

import sys

import typer

from ...engine.errors import CommandError
from . import captures, certify, client, ctl, demo, fuzz, replay, serve

app = typer.Typer(
    help="A Nasdaq-style exchange with halts, launches and crosses on demand.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(demo.demo)
app.command()(demo.scenarios)
app.command()(serve.serve)
app.command(context_settings={"ignore_unknown_options": True}, add_help_option=False)(ctl.ctl)
app.command()(client.client)
app.command()(certify.certify)
app.add_typer(fuzz.app, name="fuzz")
app.command()(captures.decode)
app.command()(replay.replay)
app.command()(captures.audit)


def main() -> None:
    """Exit status: 0 success, 1 the thing under test failed, 2 bad usage or input."""
    try:
        app(prog_name="haltcross")
    except CommandError as error:
        print(f"haltcross: {error}", file=sys.stderr)
        sys.exit(2)

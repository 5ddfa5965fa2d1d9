"""The command line. Each command imports what it needs when it runs, to keep start-up short."""

import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ...engine.errors import CommandError
from ..terminal import stop_signals
from ..terminal.plain_output import guard_output
from . import captures, certify, client, ctl, demo, fuzz, replay, serve

# These call `stop_at_once` themselves, with an exit status or a cleanup that their options decide.
HAVE_THEIR_OWN_STOP = {"serve", "replay", "client", "certify", "fuzz", "report"}


class Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except typer.BadParameter as error:  # Pydantic's own prefix tells a user nothing.
            error.message = error.message.removeprefix("Value error, ")
            raise


app = typer.Typer(
    cls=Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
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
app.command()(captures.report)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"haltcross {version('haltcross')}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A Nasdaq-style exchange with halts, launches and crosses on demand."""
    if context.invoked_subcommand not in HAVE_THEIR_OWN_STOP:
        stop_signals.stop_at_once()


def main() -> None:
    """Exit status: 0 success, 1 the thing under test failed, 2 bad usage or input."""
    stop_signals.install()  # A script that release 0.1 installed starts here.
    guard_output()
    try:
        try:
            app(prog_name="haltcross")
        finally:
            sys.stdout.flush()
    except* BrokenPipeError:  # Whoever was reading has had enough.
        _drop_output()
        sys.exit(1)
    except* (CommandError, OSError) as group:
        from ...gateway.translation.describe import one_line

        error: BaseException = group
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        print(f"haltcross: {one_line(_cause(error))}", file=sys.stderr)
        _drop_output()
        sys.exit(2)


def _cause(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: " * bool(error.filename) + error.strerror
    return str(error)


def _drop_output() -> None:
    """Or Python would try to write it again on the way out."""
    stop_signals.discard_output(sys.stdout.fileno())

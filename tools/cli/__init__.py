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
COMMANDS_THAT_SET_UP_STOPPING = {"serve", "replay", "client", "certify", "fuzz", "report"}


class CommandGroup(TyperGroup):
    """Typer's group of commands, with shorter messages for bad option values."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except typer.BadParameter as error:  # Pydantic's own prefix tells a user nothing.
            error.message = error.message.removeprefix("Value error, ")
            raise


app = typer.Typer(
    cls=CommandGroup,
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


def _show_version(is_requested: bool) -> None:
    if is_requested:
        from importlib.metadata import version

        from ...protocol.captures import scanner

        print(f"haltcross {version('haltcross')}")
        print(f"capture scanner: {scanner.describe()}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    context: typer.Context,
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A Nasdaq-style exchange with halts, launches and crosses on demand."""
    if context.invoked_subcommand not in COMMANDS_THAT_SET_UP_STOPPING:
        stop_signals.stop_at_once()


def main() -> None:
    """Run the command line, and turn an expected error into one line on standard error.

    Exit status: 0 success, 1 the thing under test failed, 2 bad usage or input.
    """
    stop_signals.install()  # A script that release 0.1 installed starts here.
    guard_output()
    try:
        try:
            app(prog_name="haltcross")
        finally:
            sys.stdout.flush()
    except* BrokenPipeError:  # The reader of our output, such as `head`, has closed it.
        _discard_stdout()
        sys.exit(1)
    except* (CommandError, OSError) as group:
        from ...gateway.translation.describe import one_line

        error: BaseException = group
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        print(f"haltcross: {one_line(_error_text(error))}", file=sys.stderr)
        _discard_stdout()
        sys.exit(2)


def _error_text(error: BaseException) -> str:
    """Return an error's message. For an `OSError` that is its file and cause, with no errno."""
    if isinstance(error, OSError) and error.strerror:
        if error.filename:
            return f"{error.filename}: {error.strerror}"
        return error.strerror
    return str(error)


def _discard_stdout() -> None:
    """Discard unwritten standard output, which Python would otherwise try again as it exits."""
    stop_signals.discard_output(sys.stdout.fileno())

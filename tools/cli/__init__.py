"""The command line. Each command imports what it needs when it runs, to keep start-up short."""

from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ..terminal import stop_signals
from ..terminal.running import run_command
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
    """Run the command line."""
    stop_signals.install()  # A script that release 0.1 installed starts here.
    run_command(lambda: app(prog_name="haltcross"))

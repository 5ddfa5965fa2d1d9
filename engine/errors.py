"""Why an operator's command was not carried out. A refused command changes nothing."""


class CommandError(Exception):
    """The base of every error that an operator's command can raise."""


class InvalidError(CommandError, ValueError):
    """The input is malformed, whatever the state of the market."""


class NotFoundError(CommandError, LookupError):
    """The command names a symbol, order or trade that does not exist."""


class UnknownNameError(InvalidError, KeyError):
    """A name is not one of the choices. This is a `KeyError`, as a plain lookup would raise."""

    def __str__(self) -> str:
        return str(self.args[0])  # Without the quotes that `KeyError` adds


class RefusedError(CommandError):
    """The state of the market does not allow the command."""

"""Why an operator's command was not carried out. A refused command changes nothing."""


class CommandError(Exception):
    pass


class InvalidError(CommandError, ValueError):
    """The input is malformed, whatever the state of the market."""


class NotFoundError(CommandError, LookupError):
    """No such symbol, order or trade."""


class UnknownNameError(InvalidError, KeyError):
    """A name that is not one of the choices. Like a plain lookup's, it is a `KeyError`."""

    def __str__(self) -> str:
        return str(self.args[0])  # Without the quotes that `KeyError` adds


class RefusedError(CommandError):
    """The state of the market does not allow it."""

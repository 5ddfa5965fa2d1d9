"""Why an operator's command was not carried out. A refused command changes nothing."""


class CommandError(Exception):
    pass


class InvalidError(CommandError, ValueError):
    """The input is malformed, whatever the state of the market."""


class NotFoundError(CommandError, LookupError):
    """No such symbol, order or trade."""


class RefusedError(CommandError):
    """The state of the market does not allow it."""

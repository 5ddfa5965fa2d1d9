"""What the control port and its clients agree on. `ctl` loads this, so it imports nothing heavy."""

from ..engine.errors import InvalidError

CONTROL_PORT = 15080  # Unless a scenario or an option chooses another
TOKEN_CHARACTERS_MIN = 8


def check_token(token: str) -> None:
    """Raise `InvalidError` unless the token is long enough, and all visible ASCII."""
    if len(token) < TOKEN_CHARACTERS_MIN or not all("!" <= letter <= "~" for letter in token):
        raise InvalidError(
            f"the token must be {TOKEN_CHARACTERS_MIN} or more ASCII characters with no spaces"
        )

"""What a client is expected to do, for each lapse of conduct that the gateway reports."""

from typing import NamedTuple

from ..failures import FailedError


class ConductRule(NamedTuple):
    """What was expected of the client, and the rule that says so."""

    expected: str
    rule: str


CONDUCT_RULES = {
    "late_heartbeat": ConductRule(
        "a packet every second", "SoupBinTCP: a heartbeat follows 1 s of silence."
    ),
    "wrong_sequence": ConductRule(
        "a login at the first message that it has not seen",
        "SoupBinTCP: a login names the next message wanted. Earlier ones are not sent.",
    ),
    "reused_identifier": ConductRule(
        "a new identifier for each new order",
        "OUCH: a request with a used identifier is taken for a resend, and dropped.",
    ),
    "wrong_direction": ConductRule(
        "only a client's packets", "SoupBinTCP: a client sends L, U, R, O and +."
    ),
    "malformed": ConductRule(
        "well-formed messages", "OUCH and SoupBinTCP: each field's layout and values."
    ),
    "reconnect_storm": ConductRule(
        "a pause between logins", "Venues limit logins. The rate here is ours."
    ),
}
NO_EARLY_REQUEST = ConductRule(
    "nothing but Debug packets until the login is answered",
    "SoupBinTCP: a client may send messages once Login Accepted has arrived.",
)


def conduct_failure(lapse: str, observed: str) -> FailedError:
    """Return the failure for one of the lapses in `CONDUCT_RULES`."""
    expected, rule = CONDUCT_RULES[lapse]
    return FailedError(expected, observed, rule)

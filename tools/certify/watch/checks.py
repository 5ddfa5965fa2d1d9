"""The checks that a drill grades, and the market on which it runs."""

from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from ....engine.listing import Listing
from ....engine.prices import DOLLAR
from ....engine.times import at
from ....gateway.config.scenario import Account, Scenario
from ...harness.market.client_config import ClientConfig
from ...harness.services import GLIMPSE, ITCH, MOLD, ORDER_SERVICES
from ..suite.cases import CaseDefinition, Trial
from ..suite.draw import USERNAME

FEED_SERVICES = (ITCH, MOLD)
CONNECTED_SERVICES = (*ORDER_SERVICES, ITCH)  # A program stays logged in to these.
WATCHED_SERVICES = (*CONNECTED_SERVICES, GLIMPSE, MOLD)

DEFAULT_SYMBOLS = ("ABC", "XYZ")
DEFAULT_CLOSE = 100 * DOLLAR
BACKGROUND_FLOW_MIN = 4
SECONDS_PER_DAY = 86_400


class Check(NamedTuple):
    """One thing that a drill grades, on each of `services`."""

    services: tuple[str, ...]
    tag: str
    exercises: tuple[str, ...]  # Those that give it a chance to be seen
    title: str
    rule: str


CHECKS = {
    "login": Check(
        (*CONNECTED_SERVICES, GLIMPSE), "session", (), "Log in, and send only well-formed packets",
        "SoupBinTCP and OUCH: each packet's layout, and no request before Login Accepted.",
    ),
    "snapshot": Check(
        (GLIMPSE,), "recovery", (), "Join the feed where the snapshot ends",
        "GLIMPSE: a login asks for message 1, and G gives the first ITCH number to apply.",
    ),
    "heartbeats": Check(
        CONNECTED_SERVICES, "session", ("idle",), "Keep an idle line alive",
        "SoupBinTCP: a heartbeat follows 1 s of silence.",
    ),
    "fills": Check(
        ORDER_SERVICES, "trading", ("fill",), "Stay up when its orders are filled",
        "OUCH: an order may be executed in any number of parts.",
    ),
    "rejects": Check(
        ORDER_SERVICES, "trading", ("reject",), "Take rejects without a storm of retries",
        "OUCH: any order may be rejected. The rate that counts as a storm is ours.",
    ),
    "throttle": Check(
        ORDER_SERVICES, "trading", ("throttle",), "Take a throttle without a storm of retries",
        "Venues limit the rate of orders. The rate that counts as a storm is ours.",
    ),
    "halt": Check(
        FEED_SERVICES, "halts", ("halt",), "Stay up through a halt that is extended twice",
        "Rule 4120(b)(4)(A)(i)a: a halt has no fixed end, and its book may be crossed.",
    ),
    "cross-fill": Check(
        ORDER_SERVICES, "halts", ("halt",), "Stay up when its order is filled in a halt cross",
        "Rule 4753: resting orders take part in the cross, and are filled at its price.",
    ),
    "pause": Check(
        FEED_SERVICES, "halts", ("pause",), "Stay up through a LULD pause",
        "Rule 4120(b)(1)(C)(ii): a pause ends in a halt cross.",
    ),
    "split-packets": Check(
        CONNECTED_SERVICES, "session", ("split",), "Read split packets and Debug packets",
        "SoupBinTCP: TCP may split a packet anywhere, and a Debug packet is legal at any moment.",
    ),
    "drop": Check(
        CONNECTED_SERVICES, "recovery", ("drop",), "Come back after a drop",
        "SoupBinTCP: a session outlives its connections.",
    ),
    "cut-packet": Check(
        CONNECTED_SERVICES, "recovery", ("cut",),
        "Come back after a drop in the middle of a packet",
        "SoupBinTCP: each login names the first message that has not arrived whole.",
    ),
    "sequence-numbers": Check(
        CONNECTED_SERVICES, "recovery", ("idle", "split", "drop"),
        "Skip no message when it comes back",
        "SoupBinTCP: a login names the next message wanted. Earlier ones are not sent.",
    ),
    "duplicates": Check(
        ORDER_SERVICES, "recovery", ("resend",), "Double no order whose acknowledgement was lost",
        "OUCH: a request may be sent again, but only under the same identifier.",
    ),
    "failover": Check(
        CONNECTED_SERVICES, "recovery", ("failover",), "Move to the backup port",
        "The backup port serves the same session, with the same numbers.",
    ),
    "silence": Check(
        CONNECTED_SERVICES, "recovery", ("silence",), "Give up on a silent server, and come back",
        "SoupBinTCP: a server sends something every second, so a long silence means a dead line.",
    ),
    "refused-login": Check(
        CONNECTED_SERVICES, "recovery", ("refuse",), "Pause between logins that are refused",
        "Venues limit logins. The rate here is ours.",
    ),
    "identifiers": Check(
        ORDER_SERVICES, "trading", ("fill", "drop"), "Give each order a new identifier",
        "OUCH: a request with a used identifier is taken for a resend, and dropped.",
    ),
    "dead-orders": Check(
        ORDER_SERVICES, "trading", ("fill", "reject"), "Cancel no order that it knows to be dead",
        "OUCH: a request for a dead order gets no reply. The time allowed for a race is ours.",
    ),
    "gap": Check(
        (MOLD,), "recovery", ("gap",), "Fill a gap",
        "MoldUDP64: a jump in the sequence is a gap, which the re-request server fills.",
    ),
    "tail-gap": Check(
        (MOLD,), "recovery", ("tail",), "Notice a gap from a heartbeat",
        "MoldUDP64: a heartbeat carries the next sequence number.",
    ),
    "repeated-packets": Check(
        (MOLD,), "recovery", ("repeat",), "Keep count through doubled and reordered packets",
        "MoldUDP64: a message's number says whether it is new.",
    ),
    "lost-repair": Check(
        (MOLD,), "recovery", ("lose_repair",), "Ask again when a repair is lost",
        "MoldUDP64: a request and its reply are datagrams too, and either may be lost.",
    ),
    "partial-repair": Check(
        (MOLD,), "recovery", ("shorten_repair",), "Ask for the rest when a repair falls short",
        "MoldUDP64: a reply holds only the messages that fit, and may repeat earlier ones.",
    ),
    "re-requests": Check(
        (MOLD,), "session", ("gap",), "Send only well-formed re-requests",
        "MoldUDP64: a request has 20 bytes, and names the session and messages that exist.",
    ),
    "end-of-session": Check(
        (*CONNECTED_SERVICES, MOLD), "session", ("end",), "Take End of Session without a crash",
        "SoupBinTCP and MoldUDP64: End of Session follows a session's last message.",
    ),
}  # fmt: skip


def drill_scenario(config: ClientConfig, seed: int) -> Scenario:
    """Return an ordinary morning, with the symbols, accounts and revisions that the client has."""
    base = config.scenario or Scenario(accounts=())
    login = config.login(USERNAME)
    own_account = base.account(login.username) or Account(username="", password="")
    other_accounts = [account for account in base.accounts if account is not own_account]
    own_account = replace(own_account, username=login.username, password=login.password)
    listings = config.listings or [Listing(symbol=symbol) for symbol in DEFAULT_SYMBOLS]
    return replace(
        base,
        start=at(10),
        speed=Decimal(1),
        seed=seed,
        flow=max(base.flow, BACKGROUND_FLOW_MIN),
        steps=(),
        early_close=False,
        capture=None,
        capture_more=(),
        capture_symbols=(),
        symbols=tuple(_with_a_price(listing) for listing in listings),
        accounts=(own_account, *other_accounts),
        # A silent client is not dropped, so that its one lapse fails one check.
        limits=replace(base.limits, idle_seconds=SECONDS_PER_DAY),
    )


def _with_a_price(listing: Listing) -> Listing:
    return listing if listing.base_price else replace(listing, previous_close=DEFAULT_CLOSE)


def drill_trials(scenario: Scenario) -> list[Trial]:
    """Return each check on each of its services as a trial, to be chosen and reported as one."""
    trials = []
    for service in WATCHED_SERVICES:
        for name, check in CHECKS.items():
            if service in check.services:
                case = CaseDefinition(
                    name=name, title=check.title, rule=check.rule, tags=(check.tag,), steps=()
                )
                trials.append(Trial(case, service, scenario, steps=[], is_thorough=False))
    return trials

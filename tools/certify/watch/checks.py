"""What a drill grades, and on which market."""

from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from ....engine.listing import Listing
from ....engine.prices import DOLLAR
from ....engine.times import at
from ....gateway.config.scenario import Account, Scenario
from ...harness.market.client_config import ClientConfig
from ..suite.cases import VERSIONS, Case, Trial
from ..suite.draw import USERNAME

ORDERS, FEEDS, SOUP = VERSIONS, ("itch", "mold"), (*VERSIONS, "itch")
SERVICES = (*SOUP, "glimpse", "mold")
USUAL_SYMBOLS, USUAL_CLOSE, FLOW = ("ABC", "XYZ"), 100 * DOLLAR, 4


class Check(NamedTuple):
    services: tuple[str, ...]
    tag: str
    exercises: tuple[str, ...]  # Those that give it a chance to be seen
    title: str
    rule: str


CHECKS = {
    "login": Check(
        (*SOUP, "glimpse"), "session", (), "Log in, and send only well-formed packets",
        "SoupBinTCP and OUCH: each packet's layout, and no request before Login Accepted.",
    ),
    "snapshot": Check(
        ("glimpse",), "recovery", (), "Join the feed where the snapshot ends",
        "GLIMPSE: a login asks for message 1, and G gives the first ITCH number to apply.",
    ),
    "heartbeats": Check(
        SOUP, "session", ("idle",), "Keep an idle line alive",
        "SoupBinTCP: a heartbeat follows 1 s of silence.",
    ),
    "fills": Check(
        ORDERS, "trading", ("fill",), "Stay up when its orders are filled",
        "OUCH: an order may be executed in any number of parts.",
    ),
    "rejects": Check(
        ORDERS, "trading", ("reject",), "Take rejects without a storm of retries",
        "OUCH: any order may be rejected. The rate that counts as a storm is ours.",
    ),
    "throttle": Check(
        ORDERS, "trading", ("throttle",), "Take a throttle without a storm of retries",
        "Venues limit the rate of orders. The rate that counts as a storm is ours.",
    ),
    "halt": Check(
        FEEDS, "halts", ("halt",), "Stay up through a halt that is extended twice",
        "Rule 4120(b)(4)(A)(i)a: a halt has no fixed end, and its book may be crossed.",
    ),
    "cross-fill": Check(
        ORDERS, "halts", ("halt",), "Stay up when its order is filled in a halt cross",
        "Rule 4753: resting orders take part in the cross, and are filled at its price.",
    ),
    "pause": Check(
        FEEDS, "halts", ("pause",), "Stay up through a LULD pause",
        "Rule 4120(b)(1)(C)(ii): a pause ends in a halt cross.",
    ),
    "split-packets": Check(
        SOUP, "session", ("split",), "Read split packets and Debug packets",
        "SoupBinTCP: TCP may split a packet anywhere, and a Debug packet is legal at any moment.",
    ),
    "drop": Check(
        SOUP, "recovery", ("drop",), "Come back after a drop",
        "SoupBinTCP: a session outlives its connections.",
    ),
    "cut-packet": Check(
        SOUP, "recovery", ("cut",), "Come back after a drop in the middle of a packet",
        "SoupBinTCP: each login names the first message that has not arrived whole.",
    ),
    "sequence-numbers": Check(
        SOUP, "recovery", ("idle", "split", "drop"), "Skip no message when it comes back",
        "SoupBinTCP: a login names the next message wanted. Earlier ones are not sent.",
    ),
    "duplicates": Check(
        ORDERS, "recovery", ("resend",), "Double no order whose acknowledgement was lost",
        "OUCH: a request may be sent again, but only under the same identifier.",
    ),
    "failover": Check(
        SOUP, "recovery", ("failover",), "Move to the backup port",
        "The backup port serves the same session, with the same numbers.",
    ),
    "silence": Check(
        SOUP, "recovery", ("silence",), "Give up on a silent server, and come back",
        "SoupBinTCP: a server sends something every second, so a long silence means a dead line.",
    ),
    "refused-login": Check(
        SOUP, "recovery", ("refuse",), "Pause between logins that are refused",
        "Venues limit logins. The rate here is ours.",
    ),
    "identifiers": Check(
        ORDERS, "trading", ("fill", "drop"), "Give each order a new identifier",
        "OUCH: a request with a used identifier is taken for a resend, and dropped.",
    ),
    "dead-orders": Check(
        ORDERS, "trading", ("fill", "reject"), "Cancel no order that it knows to be dead",
        "OUCH: a request for a dead order gets no reply. The time allowed for a race is ours.",
    ),
    "gap": Check(
        ("mold",), "recovery", ("gap",), "Fill a gap",
        "MoldUDP64: a jump in the sequence is a gap, which the re-request server fills.",
    ),
    "tail-gap": Check(
        ("mold",), "recovery", ("tail",), "Notice a gap from a heartbeat",
        "MoldUDP64: a heartbeat carries the next sequence number.",
    ),
    "repeated-packets": Check(
        ("mold",), "recovery", ("repeat",), "Keep count through doubled and reordered packets",
        "MoldUDP64: a message's number says whether it is new.",
    ),
    "lost-repair": Check(
        ("mold",), "recovery", ("lose_repair",), "Ask again when a repair is lost",
        "MoldUDP64: a request and its reply are datagrams too, and either may be lost.",
    ),
    "partial-repair": Check(
        ("mold",), "recovery", ("shorten_repair",), "Ask for the rest when a repair falls short",
        "MoldUDP64: a reply holds only the messages that fit, and may repeat earlier ones.",
    ),
    "re-requests": Check(
        ("mold",), "session", ("gap",), "Send only well-formed re-requests",
        "MoldUDP64: a request has 20 bytes, and names the session and messages that exist.",
    ),
    "end-of-session": Check(
        (*SOUP, "mold"), "session", ("end",), "Take End of Session without a crash",
        "SoupBinTCP and MoldUDP64: End of Session follows a session's last message.",
    ),
}  # fmt: skip


def drill_market(config: ClientConfig, seed: int) -> Scenario:
    """The scenario's symbols, accounts and revisions, in the middle of an ordinary morning."""
    base, login = config.scenario or Scenario(accounts=()), config.login(USERNAME)
    own = base.account(login.username) or Account(username="", password="")
    others = [each for each in base.accounts if each is not own]
    listings = config.listings or [Listing(symbol=name) for name in USUAL_SYMBOLS]
    priced = [x if x.base_price else replace(x, previous_close=USUAL_CLOSE) for x in listings]
    return replace(
        base,
        start=at(10), speed=Decimal(1), seed=seed, flow=max(base.flow, FLOW), steps=(),
        early_close=False, capture=None, capture_more=(), capture_symbols=(), symbols=tuple(priced),
        accounts=(replace(own, username=login.username, password=login.password), *others),
        limits=replace(base.limits, idle_seconds=86_400),  # So that one lapse fails one check
    )  # fmt: skip


def watch_trials(scenario: Scenario) -> list[Trial]:
    """Each check on each service, in the form in which cases are chosen and reported."""
    cases = [
        (Case(name=name, title=x.title, rule=x.rule, tags=(x.tag,), steps=()), x.services)
        for name, x in CHECKS.items()
    ]
    return [
        Trial(case, service, scenario, [], False)
        for service in SERVICES
        for case, services in cases
        if service in services
    ]

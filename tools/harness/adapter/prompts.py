"""The prompts that tell an adapter to connect, and that end a case."""

from typing import Any

from ....protocol.protocols import port_named
from ..services import GLIMPSE, ITCH, MOLD, is_order_service

HOW_TO_JOIN_THE_FEED = {
    ITCH: "Log in on the ITCH port, from message 1.",
    MOLD: "Listen to both MoldUDP64 lines, and recover what you have missed.",
    GLIMPSE: "Take a GLIMPSE snapshot, then join the ITCH port where it ends.",
}


def connect_prompt(service: str) -> dict[str, Any]:
    if is_order_service(service):
        text = f"Log in on the {port_named(service).protocol.title} port."
        return {"do": "connect", "orders": service, "feed": None, "text": text}
    return {"do": "connect", "orders": None, "feed": service, "text": HOW_TO_JOIN_THE_FEED[service]}


def join_feed_prompt(feed: str) -> dict[str, Any]:
    text = f"Stay logged in. {HOW_TO_JOIN_THE_FEED[feed]}"
    return {"do": "join_feed", "feed": feed, "text": text}


def end_case_prompt() -> dict[str, Any]:
    return {"do": "end_case", "text": "The case is over. Forget its orders and books."}

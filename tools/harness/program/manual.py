"""A program that a person runs by hand, while following our prompts in the terminal."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import trio

from ....gateway.endpoints import Endpoints
from ....gateway.translation.describe import one_line
from ...terminal.banner import address_lines
from ...terminal.text_lines import TextLines
from ..failures import StoppedError
from ..questions import OPTIONAL
from ..services import MOLD
from .base import Program

SYMBOLS_SHOWN_MAX = 12


class ManualProgram(Program):
    """A program that a person starts. It takes no prompts."""

    is_manual = True


class PromptedPerson(ManualProgram):
    """A person who carries out each prompt on their own client, and types the answers."""

    def __init__(self, keyboard: TextLines, endpoints: Endpoints) -> None:
        self._keyboard = keyboard
        self._endpoints = endpoints
        self._send_line, self._receive_line = trio.open_memory_channel[str](0)

    def reuse_for(self, endpoints: Endpoints) -> None:
        self._endpoints = endpoints

    async def send_prompt(self, prompt: dict[str, Any]) -> dict[str, Any]:
        """Print the prompt. Wait for a typed line only if the wire cannot show the outcome."""
        action = prompt["do"]
        reply: dict[str, Any] = {}
        if action == "connect":
            print(*address_lines(self._endpoints), "", "  Start your client afresh.", sep="\n")
            reply["knows"] = list(OPTIONAL)
        is_optional = prompt.get("question", action) in OPTIONAL
        if action != "ask" and not is_optional and prompt.get("feed") != MOLD:
            print_for_person(prompt["text"])
            return reply
        print(
            f"  {one_line(prompt['text'])} {_how_to_reply(prompt, is_optional)}> ",
            end="",
            flush=True,
        )
        answer = await self._receive_line.receive()
        is_skipped = is_optional and answer.strip().lower() == "skip"
        return reply | {"answer": answer, "skipped": is_skipped}

    async def wait_for_exit(self) -> None:
        """Pass each typed line to the prompt that is waiting, and stop the run when input ends."""
        while (line := await self._keyboard.next()) is not None:
            with suppress(trio.WouldBlock):  # A stray Enter must not answer the next question.
                self._send_line.send_nowait(line)
        raise StoppedError("standard input ended; to test a program, name it after --")


def _how_to_reply(prompt: dict[str, Any], is_optional: bool) -> str:
    """Return the hint that tells a person what to type after a prompt."""
    hint = ""
    if prompt.get("question") == "depth":
        hint += "As in `10.01 200; 10.00 500`. "
    if prompt["do"] != "ask":
        hint += "Then press Enter. "
    if is_optional:
        hint += "Or type `skip`. "
    return hint


def print_for_person(text: str) -> None:
    print(f"  {one_line(text)}", flush=True)


@asynccontextmanager
async def launch_prompted_person(
    keyboard: TextLines, endpoints: Endpoints
) -> AsyncIterator[Program]:
    """Stand in for a launcher when a person follows the prompts. Nothing is started."""
    yield PromptedPerson(keyboard, endpoints)


@asynccontextmanager
async def launch_by_hand(endpoints: Endpoints) -> AsyncIterator[Program]:
    """Print the endpoints, and ask the person to start their program."""
    symbols = " ".join(endpoints.symbols[:SYMBOLS_SHOWN_MAX])
    print("", *address_lines(endpoints), f"  Symbols   {symbols}", sep="\n")
    print("\nStart your program. Ctrl-C stops, and writes the reports.\n", flush=True)
    yield ManualProgram()

"""A finding, and the file in which it is kept. See docs/fuzzing.md."""

import hashlib
import re
from contextlib import suppress
from pathlib import Path
from typing import get_args

import msgspec

from ...engine.errors import InvalidError
from ...gateway.config.text import read_bytes
from ...gateway.output.files import make_private, write_file
from ...protocol.soup.packets import PAYLOAD_BYTES_MAX
from .cases.acts import CONTROL, PORTS, Act, Failure, Role, Verdict

FORMAT = 1
NO_CASE = -1  # It failed before the first.


class Finding(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    role: Role
    kind: Failure
    text: str
    signature: str = ""
    topic: str = ""
    seed: int
    case: int
    is_confirmed: bool
    times_seen: int = 1
    story: list[str] = []
    output: list[str] = []
    market: tuple[str, ...] = ()  # The ports on which it needs a live market
    is_prompted: bool = False  # It needs an adapter.
    acts: list[Act]

    @property
    def verdict(self) -> Verdict:
        return Verdict(self.kind, self.text, self.signature, self.topic)

    @property
    def name(self) -> str:
        essence = self.signature or repr((gist(self.verdict), [x.identity for x in self.acts]))
        return f"{self.kind}-{hashlib.sha256(essence.encode()).hexdigest()[:8]}"

    def explains(self, verdict: Verdict, script: list[Act]) -> bool:
        """The same failure: at the same line of code, or after the same kinds of message."""
        if self.kind == verdict.kind == "state":
            return self._explains_answer(verdict, script)
        if gist(verdict) != gist(self.verdict):
            return False
        if self.signature or self.topic:
            return True
        rest = iter(script)
        is_alike = len(script) == len(self.acts) and all(map(Act.is_like, script, self.acts))
        return is_alike or all(any(map(act.covers, rest)) for act in self.acts)

    def _explains_answer(self, verdict: Verdict, script: list[Act]) -> bool:
        """Wrong after the same kind of act, with the same accidents, on whichever port."""
        ours, theirs = ([act.identity[1:] for act in acts] for acts in (self.acts, script))
        asks = [n for n, each in enumerate(theirs[:-1]) if each[0] == "ask"]
        latest = theirs[max(asks, default=0) :]
        accidents = {each for each in ours if each[0] not in ("message", "ask")}
        is_about_same = verdict.topic == self.topic or ours[-1] == theirs[-1]
        return is_about_same and ours[-1] in latest and accidents <= set(theirs)

    def write(self, folder: Path) -> None:
        """Save it privately, since the program's output may hold a password."""
        data = msgspec.json.format(msgspec.json.encode(self)) + b"\n"
        write_file(folder / f"{self.name}.json", data, private=True)

    @classmethod
    def read(cls, path: Path) -> "Finding":
        try:
            table = msgspec.json.decode(read_bytes(path, str(path)), type=dict)
            if table.get("format") != FORMAT:
                raise ValueError(f"its format is {table.get('format')!r}, and we read {FORMAT}")
            finding = msgspec.convert(table, cls)
            ports = [*PORTS[finding.role], *[CONTROL] * (finding.role == "gateway")]
            for act in finding.acts:
                if act.port not in ports or act.piece < 0:
                    raise ValueError(
                        f"an act is for the port {act.port!r}, in pieces of {act.piece}"
                    )
                if act.kind in ("message", "lost") and len(act.data) > PAYLOAD_BYTES_MAX:
                    raise ValueError("a message is too long for a packet")
                if act.kind in ("command", "step"):
                    names = {"command"} if act.kind == "command" else {"command", "do"}
                    if not names & msgspec.json.decode(act.data, type=dict).keys():
                        raise ValueError(f"a {act.kind} has no name")
        except (ValueError, RecursionError) as error:
            raise InvalidError(f"{path} is not a finding: {error}") from None
        return finding


def make_old_findings_private(folder: Path) -> None:
    """Protect the findings of releases 0.1 and 0.2, which let anyone read their passwords."""
    kinds = "|".join(get_args(Failure))
    for path in folder.iterdir():
        if re.fullmatch(rf"({kinds})-[0-9a-f]{{8}}\.(json|pcapng)", path.name):
            with suppress(OSError):  # It is somebody else's.
                if not path.is_symlink():
                    make_private(path)


def gist(verdict: Verdict) -> tuple[str, str]:
    """Without the values, which differ from one case to the next."""
    plain = re.sub(r"'.*'|(?<!signal )(?<!status )\b\d+", "", verdict.text)
    return verdict.kind, verdict.signature or verdict.topic or plain

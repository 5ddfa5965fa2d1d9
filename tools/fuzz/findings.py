"""A finding, and the file in which it is kept. See docs/fuzzing.md."""

import hashlib
import re
from pathlib import Path
from typing import Literal

import msgspec

from ...engine.errors import InvalidError
from ...protocol.soup.packets import PAYLOAD_BYTES_MAX
from .acts import PORTS, Act, Role, Verdict

FORMAT = 1
FILE_BYTES_MAX = 64 << 20


class Finding(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    role: Role
    kind: Literal["crash", "hang", "conduct", "invariant"]
    text: str
    seed: int
    case: int
    is_confirmed: bool
    times_seen: int = 1
    story: list[str] = []
    output: list[str] = []
    acts: list[Act]

    @property
    def name(self) -> str:
        essence = repr((gist(Verdict(self.kind, self.text)), [act.identity for act in self.acts]))
        return f"{self.kind}-{hashlib.sha256(essence.encode()).hexdigest()[:8]}"

    def explains(self, verdict: Verdict, script: list[Act]) -> bool:
        """The same failure: at the same line of code, or after the same kinds of message."""
        if gist(verdict) != gist(Verdict(self.kind, self.text)):
            return False
        identities = (act.identity for act in script)
        is_placed = re.search(r" at \S+:\d+", self.text)
        is_alike = len(script) == len(self.acts) and all(map(Act.is_like, script, self.acts))
        return bool(is_placed) or is_alike or all(act.identity in identities for act in self.acts)

    def write(self, folder: Path) -> None:
        (folder / f"{self.name}.json").write_bytes(
            msgspec.json.format(msgspec.json.encode(self)) + b"\n"
        )

    @classmethod
    def read(cls, path: Path) -> "Finding":
        try:
            with path.open("rb") as file:
                table = msgspec.json.decode(file.read(FILE_BYTES_MAX), type=dict)
            if table.get("format") != FORMAT:
                raise ValueError(f"its format is {table.get('format')!a}, and we read {FORMAT}")
            finding = msgspec.convert(table, cls)
            for act in finding.acts:
                if act.port not in PORTS[finding.role] or act.piece < 0:
                    raise ValueError(
                        f"an act is for the port {act.port!a}, in pieces of {act.piece}"
                    )
                if act.kind in ("message", "lost") and len(act.data) > PAYLOAD_BYTES_MAX:
                    raise ValueError("a message is too long for a packet")
                if act.kind == "command" and "command" not in msgspec.json.decode(
                    act.data, type=dict
                ):
                    raise ValueError("a command has no name")
        except OSError as error:
            raise InvalidError(f"{path}: {error.strerror}") from None
        except (ValueError, RecursionError) as error:
            raise InvalidError(f"{path} is not a finding: {error}") from None
        return finding


def gist(verdict: Verdict) -> tuple[str, str]:
    """Without the values, which differ from one case to the next."""
    placed = re.match(r".* at \S+:\d+(: [\w.]+)?", verdict.text)
    return verdict.kind, placed[0] if placed else re.sub(
        r"'.*'|(?<!signal )(?<!status )\b\d+", "", verdict.text
    )

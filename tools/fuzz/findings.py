"""A finding, which is a failure with the acts that cause it, and its file. See docs/fuzzing.md."""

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
from .cases.acts import Act, Failure, Verdict
from .cases.ports import CONTROL, PORTS, TestedSide

FORMAT = 1
NO_CASE = -1  # In place of a case's number, for a failure that came before the first case
# Quoted text, and any number but that of a signal or an exit status
VALUES_IN_TEXT = re.compile(r"'.*'|(?<!signal )(?<!status )\b\d+")


class Finding(msgspec.Struct, kw_only=True):
    """One failure, and what it takes to repeat it. These fields are the keys of its file."""

    format: int = FORMAT
    role: TestedSide
    kind: Failure
    text: str
    signature: str = ""
    topic: str = ""
    seed: int
    case: int
    is_confirmed: bool  # It failed again on a fresh start.
    times_seen: int = 1
    story: list[str] = []  # The acts, decoded for people
    output: list[str] = []  # The program's last lines
    market: tuple[str, ...] = ()  # The ports on which the failure needs a live market
    is_prompted: bool = False  # Only an adapter can repeat it.
    acts: list[Act]

    @property
    def verdict(self) -> Verdict:
        return Verdict(self.kind, self.text, self.signature, self.topic)

    @property
    def name(self) -> str:
        """The name of its files, such as "crash-1a2b3c4d". One cause always gives one name."""
        cause = self.signature
        if not cause:
            cause = repr((failure_key(self.verdict), [act.identity for act in self.acts]))
        return f"{self.kind}-{hashlib.sha256(cause.encode()).hexdigest()[:8]}"

    def explains(self, verdict: Verdict, script: list[Act]) -> bool:
        """Return whether the failure of `script` is this finding over again.

        The failures must be alike, and share a line of code, a topic, or the same kinds of act.
        """
        if self.kind == verdict.kind == "state":
            return self._explains_wrong_answer(verdict, script)
        if failure_key(verdict) != failure_key(self.verdict):
            return False
        if self.signature or self.topic:
            return True
        if len(script) == len(self.acts) and all(map(Act.is_like, script, self.acts)):
            return True
        return self._acts_occur_in(script)

    def _acts_occur_in(self, script: list[Act]) -> bool:
        """Return whether `script` holds, in order, an act that each of this finding's covers."""
        matched = 0
        for act in script:
            if matched < len(self.acts) and self.acts[matched].covers(act):
                matched += 1
        return matched == len(self.acts)

    def _explains_wrong_answer(self, verdict: Verdict, script: list[Act]) -> bool:
        """Return whether an adapter's answer went wrong after the same kind of act, on any port.

        This finding's last act must occur in `script` since the last right answers. `script` must
        also hold each of this finding's faults, losses and other steps.
        """
        finding_acts = [_identity_without_port(act) for act in self.acts]
        script_acts = [_identity_without_port(act) for act in script]
        last_finding_act = finding_acts[-1]
        if verdict.topic != self.topic and last_finding_act != script_acts[-1]:
            return False
        earlier_asks = [index for index, act in enumerate(script[:-1]) if act.kind == "ask"]
        if last_finding_act not in script_acts[max(earlier_asks, default=0) :]:
            return False
        finding_steps = [act for act in self.acts if act.kind not in ("message", "ask")]
        return all(_identity_without_port(act) in script_acts for act in finding_steps)

    def write(self, folder: Path) -> None:
        """Save the finding privately, since the program's output may hold a password."""
        data = msgspec.json.format(msgspec.json.encode(self)) + b"\n"
        write_file(folder / f"{self.name}.json", data, private=True)

    @classmethod
    def read(cls, path: Path) -> "Finding":
        """Load a saved finding. Raise `InvalidError` if the file is not one that can be run."""
        try:
            table = msgspec.json.decode(read_bytes(path, str(path)), type=dict)
            if table.get("format") != FORMAT:
                raise ValueError(f"its format is {table.get('format')!r}, and we read {FORMAT}")
            finding = msgspec.convert(table, cls)
            for act in finding.acts:
                _require_playable(act, finding.role)
        except (ValueError, RecursionError) as error:
            raise InvalidError(f"{path} is not a finding: {error}") from None
        return finding


def _identity_without_port(act: Act) -> tuple[str, bytes, str]:
    return act.identity[1:]


def _require_playable(act: Act, role: TestedSide) -> None:
    """Raise `ValueError` if an act from a file could not be played."""
    is_known_port = act.port in PORTS[role] or (role == "gateway" and act.port == CONTROL)
    if not is_known_port or act.piece < 0:
        raise ValueError(f"an act is for the port {act.port!r}, in pieces of {act.piece}")
    if act.kind in ("message", "lost") and len(act.data) > PAYLOAD_BYTES_MAX:
        raise ValueError("a message is too long for a packet")
    if act.kind in ("command", "step"):
        table = msgspec.json.decode(act.data, type=dict)
        has_name = "command" in table or (act.kind == "step" and "do" in table)
        if not has_name:
            raise ValueError(f"a {act.kind} has no name")


def make_old_findings_private(folder: Path) -> None:
    """Protect the findings of releases 0.1 and 0.2, which let anyone read their passwords."""
    kinds = "|".join(get_args(Failure))
    for path in folder.iterdir():
        if re.fullmatch(rf"({kinds})-[0-9a-f]{{8}}\.(json|pcapng)", path.name):
            with suppress(OSError):  # The file is somebody else's.
                if not path.is_symlink():
                    make_private(path)


def failure_key(verdict: Verdict) -> tuple[str, str]:
    """Return what two verdicts share if they are the same failure: the kind, and its cause.

    The cause is the signature or the topic. With neither, it is the text without the values that
    differ from one case to the next. The names of findings are hashed from this.
    """
    if verdict.signature:
        return verdict.kind, verdict.signature
    if verdict.topic:
        return verdict.kind, verdict.topic
    return verdict.kind, VALUES_IN_TEXT.sub("", verdict.text)

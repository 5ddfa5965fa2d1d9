"""The one ITCH feed that a capture holds, however many times over it holds it."""

from collections.abc import Iterable, Iterator

from .feed_sources import Carrier, Key, key_of
from .followed import Followed
from .items import Batch, CaptureError, CaptureNotice, Item
from .ledger import DUPLICATES, CaptureLedger
from .merger import PATIENCE

SNAPSHOT_PATIENCE = 60 * 10**9
SNAPSHOT_MESSAGES_MAX = 2_000_000  # Of the live feed, held while a snapshot may be arriving
CARRIERS_MAX = 256
OTHER_FEEDS = "ITCH messages of other feeds, which --port or --address would choose"
OTHER_READERS = "ITCH messages on other connections to the same server, which could not be lined up"
IN_SNAPSHOT = "ITCH messages that the GLIMPSE snapshot already holds"
NOT_ITCH = "OUCH messages, which are no part of the feed"


class NoFeedError(CaptureError):
    pass


def single_feed(items: Iterable[Item], ledger: CaptureLedger | None = None) -> Iterator[Item]:
    """Follows the first feed through snapshots, failovers and restarts."""
    follower = Follower(ledger or CaptureLedger())
    for item in items:
        yield from follower.take(item)
    yield from follower.finish()


def is_continuous(batch: Batch) -> bool:
    """Whether a missing message would have been noticed."""
    return batch.sequence is not None or batch.flow.transport == "tcp"


class Follower:
    def __init__(self, ledger: CaptureLedger) -> None:
        self._messages = ledger.messages
        self._followed: Followed | None = None
        self._waiting: dict[Key, Carrier] = {}
        self._others: dict[Key, None] = {}
        self._now = 0

    def take(self, item: Item) -> Iterator[Item]:
        if isinstance(item, CaptureNotice):
            yield from self._note(item)
        elif item.protocol.startswith("ouch"):
            self._messages.leave_out_used(NOT_ITCH, len(item.messages))
            self._waiting.pop(key_of(item.flow, is_numbered=False), None)
        elif item.protocol == "itch50" and item.messages:
            self._now = item.time or self._now
            yield from self._route(item)
            if self._waiting or (self._followed and self._followed.merger.is_holding):
                yield from self._review(is_over=False)

    def finish(self) -> Iterator[Item]:
        yield from self._review(is_over=True)
        if not (followed := self._followed):
            raise NoFeedError("it holds no ITCH 5.0 feed")
        yield from followed.finish()
        if last := self._waiting.get((*followed.latest[:-1], False)):
            yield from last.items  # What its connection lost at the very end

    def _note(self, notice: CaptureNotice) -> Iterator[Item]:
        followed = self._followed
        if not notice.flow:
            yield notice
        elif notice.kind == "closed":
            if followed and followed.latest[:-1] == key_of(notice.flow, is_numbered=True)[:-1]:
                followed.has_closed = True
            elif waiting := self._waiting.get(key_of(notice.flow, is_numbered=True)):
                waiting.add(notice)
        elif notice.kind not in ("late", "restart") and notice.numbers != range(0):
            key = key_of(notice.flow, is_numbered=notice.numbers is not None)
            if not (followed and key in followed.carriers):
                self._hold(key, notice)
            elif notice.numbers:  # Another carrier may have them.
                followed.merger.expect(notice.numbers)
            else:
                yield notice

    def _route(self, batch: Batch) -> Iterator[Item]:
        followed, key = self._followed, key_of(batch.flow, is_numbered=bool(batch.sequence))
        if followed and key in followed.carriers:
            if not (batch.sequence and followed.merger.denies(batch)):
                yield from self._follow(followed, key, batch)
                return
            for earlier in followed.carriers.pop(key):
                self._hold(key, earlier)
        self._hold(key, batch)
        is_holed = followed and list(followed.carriers) == [(*key[:-1], True)] and not key[-1]
        if followed and is_holed and followed.could_be_snapshot and key in self._waiting:
            yield from followed.finish()  # A snapshot with a hole still ends with its number.
            yield from self._admit(followed, self._waiting[key])

    def _follow(self, followed: Followed, key: Key, batch: Batch) -> Iterator[Item]:
        yield from followed.add(key, batch)
        if followed.joins_at is not None:
            yield from followed.finish()

    def _hold(self, key: Key, item: Item) -> None:
        ours, flow = self._followed and self._followed.flow, item.flow
        if ours and flow and ours.is_own_copy > flow.is_own_copy and ours.session == flow.session:
            if isinstance(item, Batch):
                self._messages.leave_out_used(DUPLICATES, len(item.messages))
        elif key in self._others:
            if isinstance(item, Batch):
                self._messages.leave_out_used(OTHER_FEEDS, len(item.messages), str(item.flow))
        else:
            (self._waiting.get(key) or self._waiting.setdefault(key, Carrier(key))).add(item)

    def _review(self, *, is_over: bool) -> Iterator[Item]:
        if is_crowded := len(self._waiting) > CARRIERS_MAX:
            self._waiting = {key: each for key, each in self._waiting.items() if each.batches}
        while carriers := [each for each in self._waiting.values() if each.batches]:
            count, followed, is_final = len(self._waiting), self._followed, is_over or is_crowded
            if not followed:
                yield from self._open(carriers, is_final)
            elif followed.joins_at is not None:
                yield from self._join(followed, carriers, is_final)
            elif is_final or not self._awaits_snapshot(followed, carriers):
                is_final = is_final or followed.merger.is_overdue(self._now)
                for carrier in carriers:
                    yield from self._judge(followed, carrier, is_final)
                    if self._followed is not followed or followed.joins_at is not None:
                        break
            if len(self._waiting) == count:
                break
        if self._followed:
            yield from self._followed.release(self._now)

    def _awaits_snapshot(self, followed: Followed, carriers: list[Carrier]) -> bool:
        return (
            followed.could_be_snapshot
            and not followed.has_closed
            and abs(self._now - followed.heard_at) < SNAPSHOT_PATIENCE
            and sum(each.messages for each in carriers) < SNAPSHOT_MESSAGES_MAX
        )

    def _open(self, carriers: list[Carrier], is_final: bool) -> Iterator[Item]:
        """A feed that is joined late waits a little for a snapshot, or for a replay from 1."""
        first = carriers[0]
        whole = next((each for each in carriers if each.could_complete(first)), None)
        if first.first == 1 or whole or is_final or first.is_overdue(self._now, 2 * PATIENCE):
            yield from self._begin(first if first.first == 1 else whole or first)

    def _join(self, snapshot: Followed, carriers: list[Carrier], is_final: bool) -> Iterator[Item]:
        """The live feed goes on from the number that the snapshot gave."""
        number = snapshot.joins_at or 0
        for each in carriers:
            if each.is_snapshot or (each.first == 1 and each.flow.server in snapshot.servers):
                self._refuse(each)
                return
        best = min(carriers, key=lambda each: (not each.first, each.distance_from(number)))
        is_exact = best.first and not best.distance_from(number)
        if is_exact or is_final or carriers[0].is_overdue(self._now):
            if not (best.first and number):
                yield CaptureNotice(
                    "gap", "the feed after the snapshot may skip or repeat", best.flow
                )
            yield from self._begin(best, number if best.first and number else None)

    def _judge(self, followed: Followed, carrier: Carrier, is_final: bool) -> Iterator[Item]:
        is_final = is_final or carrier.is_overdue(self._now)
        if not (is_final or carrier.has_doubled()):
            return
        is_kin = followed.is_kin(carrier, is_final=is_final)
        if is_kin:
            yield from self._admit(followed, carrier)
        elif is_final and (number := followed.number_after(carrier)):
            yield from self._begin(carrier, number, DUPLICATES)
        elif is_final and (why := _succession(followed, carrier)):
            yield from followed.finish()
            yield from [why] * (
                not isinstance(carrier.items[0], CaptureNotice) or why.kind == "restart"
            )
            yield from self._begin(carrier)
        elif is_final and _is_other_reader(followed, carrier):  # It may yet catch up.
            self._messages.leave_out_used(OTHER_READERS, self._waiting.pop(carrier.key).messages)
        elif is_final:
            self._refuse(carrier)

    def _begin(
        self, carrier: Carrier, following: int | None = None, earlier: str = IN_SNAPSHOT
    ) -> Iterator[Item]:
        """`earlier` is the reason for leaving out what comes before `following`."""
        if self._followed:
            yield from self._followed.finish()
        self._followed = Followed(carrier.flow, self._messages, following, earlier)
        yield from self._admit(self._followed, carrier)

    def _admit(self, followed: Followed, carrier: Carrier) -> Iterator[Item]:
        followed.admit(self._waiting.pop(carrier.key))
        for item in carrier.items:
            if isinstance(item, CaptureNotice):
                yield from self._note(item)
            else:
                yield from self._follow(followed, carrier.key, item)

    def _refuse(self, carrier: Carrier) -> None:
        if len(self._others) >= 16 * CARRIERS_MAX:
            del self._others[next(iter(self._others))]
        self._others[self._waiting.pop(carrier.key).key] = None
        for batch in carrier.batches:
            self._hold(carrier.key, batch)


def _is_other_reader(followed: Followed, carrier: Carrier) -> bool:
    flow = carrier.flow
    is_alike = flow.server in followed.servers and flow.session in ("", followed.flow.session)
    return flow.transport == "tcp" and is_alike and not carrier.is_snapshot


def _succession(followed: Followed, carrier: Carrier) -> CaptureNotice | None:
    """If it takes the place of a session that has fallen silent, what to say of that."""
    flow, has_numbers = carrier.flow, followed.latest[-1:] == (True,)
    is_at_server = (flow.primary or flow.server) in followed.servers
    if carrier.is_snapshot:
        return None
    is_live = not is_at_server and (carrier.first or 0) > 1
    if (
        followed.could_be_snapshot
        and is_live
        and (carrier.batches[-1].time or 0) > followed.heard_at
    ):
        return CaptureNotice(
            "gap", "the snapshot has no End of Snapshot; the live feed follows", flow
        )
    is_heir = is_at_server or (
        flow.transport == followed.flow.transport == "tcp"
        and (
            followed.has_closed
            or flow.session == followed.flow.session
            or not (has_numbers and carrier.first)
        )
    )
    if not is_heir or followed.heard_at > carrier.since:
        return None
    if not (has_numbers and carrier.first):
        return CaptureNotice(
            "gap", "the feed goes on in a new connection, and may skip or repeat", flow
        )
    return CaptureNotice(
        "restart", f"a new session begins: {flow}, from message {carrier.first}", flow
    )

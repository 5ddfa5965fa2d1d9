"""The capture reader. It recognises each file by its content, and reads it in constant memory."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from .detect import captured_protocol, fits
from .files.parts import CapturePart, EmptyFileError, FileItem, OpenedPart, merge_by_time
from .files.pcap import RecordGroup
from .items import Batch, CaptureError, CaptureFlow, CaptureNotice, Item
from .ledger import CaptureLedger
from .traffic.dispatcher import FrameDispatcher

REASONS_SHOWN_MAX = 6
NOT_CAPTURES = "files that are not captures"


class CaptureReader:
    """Iterating over it yields a capture's batches and notices. That can be done only once.

    Each argument is one file of the capture: a `CapturePart`, or simply the chunks of its bytes.
    `protocol` and `inbound` say what the messages are, in place of detection. `ports` and `hosts`
    keep only the traffic to or from those.

    Iterating raises `CaptureError` if a format is unknown, or if there is no message at all.
    """

    def __init__(
        self,
        *parts: CapturePart | Iterable[bytes],
        protocol: str | None = None,
        inbound: bool | None = None,
        ports: Iterable[int] = (),
        hosts: Iterable[str] = (),
    ) -> None:
        if protocol is not None:
            captured_protocol(protocol)  # An unknown name raises.
        self.format = ""  # Such as "pcap, gzip", once reading has begun
        self.ledger = CaptureLedger()
        self._comments_by_part: list[list[bytes]] = []
        self._parts = [_as_part(part) for part in parts]
        self._protocol = protocol
        self._inbound = inbound
        self._ports = frozenset(ports)
        self._hosts = frozenset(hosts)

    @property
    def comments(self) -> list[bytes]:
        """The pcapng comments that have been read so far."""
        return [comment for comments in self._comments_by_part for comment in comments]

    def __iter__(self) -> Iterator[Item]:
        has_messages = False
        found_instead: dict[str, None] = {}  # For the error, if there is no message
        for item in self._read_parts():
            if not has_messages:
                if len(found_instead) < REASONS_SHOWN_MAX and (text := _describe(item)):
                    found_instead[text] = None
                has_messages = _has_known_message(item)
            if isinstance(item, Batch) and item.has_application_messages:
                self.ledger.messages.used += len(item.messages)
            yield item
        self.ledger.check()
        if not has_messages:
            raise self._no_message_error(found_instead)

    def _no_message_error(self, found_instead: Iterable[str]) -> CaptureError:
        reasons = [*found_instead, *(_describe(notice) for notice in self.ledger.notices())]
        text = f"this {self.format} holds no OUCH or ITCH 5.0 message"
        if reasons:
            text += f" ({'; '.join(reasons)})"
        return CaptureError(text)

    def _read_parts(self) -> Iterator[Item]:
        """Yield the items of all the BinaryFILEs, and then those of all the packet files."""
        parts = self._identify_parts()
        formats = "; ".join(dict.fromkeys(part.format for part in parts))
        self.format = formats if len(parts) == 1 else f"set of {len(parts):,} files ({formats})"

        binaryfiles = [part for part in parts if part.binaryfile]
        if binaryfiles and (self._ports or self._hosts):
            raise CaptureError("it is a BinaryFILE, which has no ports to choose from")
        # Their times are times of day, so sorting the files of several days would shuffle them.
        day_openings = [part for part in binaryfiles if part.opens_a_day]
        if len(day_openings) < 2:
            binaryfiles.sort(key=lambda part: part.start_time)
        yield from self._read_binaryfiles(binaryfiles)

        packet_files = [part for part in parts if not part.binaryfile]
        packet_files.sort(key=lambda part: part.start_time)
        if packet_files:
            yield from self._read_packet_files(packet_files)

    def _identify_parts(self) -> list[OpenedPart]:
        """Open each file to learn its format and start time, and return those that are captures.

        A file that is not a capture raises `CaptureError`, unless it is optional or is one empty
        file among several. Then it is counted as left out, as long as some other file is a capture.

        One of many files is closed again if it can be reopened, so that few are open at once.
        """
        files = self.ledger.files
        files.found = len(self._parts)
        is_only_file = len(self._parts) == 1
        captures = []
        refusals = []
        for part in self._parts:
            is_preview = part.can_reopen and not is_only_file
            try:
                opened = OpenedPart(part, self._protocol, self._inbound, is_preview=is_preview)
            except CaptureError as error:
                if is_only_file and not part.is_optional:
                    raise
                refusal = CaptureError(f"{part.name}: {error}")
                if not (part.is_optional or isinstance(error, EmptyFileError)):
                    raise refusal from None
                refusals.append(refusal)
                short_refusal = str(refusal).partition(", which")[0]
                files.leave_out(NOT_CAPTURES, place=short_refusal)
                continue
            files.used += 1
            captures.append(opened)
            if is_preview:
                opened.close()
        if captures:
            return captures
        if refusals:
            raise refusals[0]
        raise CaptureError("it holds no file")

    def _contents_of(self, opened: OpenedPart) -> Iterator[FileItem]:
        """Return a file's contents from its start, reopening the file if it was only previewed.

        The file's comments join `comments` as they are read.
        """
        is_one_of_many = len(self._parts) > 1
        if is_one_of_many and opened.part.can_reopen:
            opened = OpenedPart(opened.part, self._protocol, self._inbound)
        self._comments_by_part.append(opened.comments)
        return opened.contents(names_file_in_notices=is_one_of_many)

    def _read_binaryfiles(self, parts: Sequence[OpenedPart]) -> Iterator[Item]:
        """Yield the messages of BinaryFILEs, numbered from 1 in each protocol and direction."""
        next_numbers: dict[tuple[str, bool], int] = {}
        for opened in parts:
            assert opened.binaryfile
            protocol, inbound, _ = opened.binaryfile
            is_cut = False
            for item in self._contents_of(opened):
                if isinstance(item, CaptureNotice):
                    is_cut = True
                    yield item
                elif not isinstance(item, RecordGroup):
                    first = next_numbers.get((protocol, inbound), 1)
                    next_numbers[protocol, inbound] = first + len(item)
                    self.ledger.messages.found += len(item)
                    yield Batch(protocol, inbound, item, CaptureFlow("file"), sequence=first)
            if is_cut and opened is not parts[-1]:
                yield CaptureNotice("gap", f"what was at the end of {opened.part.name} is missing")

    def _read_packet_files(self, parts: Sequence[OpenedPart]) -> Iterator[Item]:
        """Yield the messages of pcap and pcapng files, and last of all the files' own notices."""
        is_our_recording = all(part.is_our_recording for part in parts)
        dispatcher = FrameDispatcher(
            self.ledger, self._protocol, self._ports, self._hosts, is_our_recording
        )
        if len(parts) == 1:
            contents = self._contents_of(parts[0])
        else:
            contents = merge_by_time(
                [(part.start_time, partial(self._contents_of, part)) for part in parts]
            )
        notices = []
        for item in contents:
            if isinstance(item, CaptureNotice):
                notices.append(item)
            elif isinstance(item, RecordGroup):
                self.ledger.frames.found += len(item.records)
                yield from dispatcher.add(item)
        yield from dispatcher.finish()
        yield from notices


def _as_part(file: CapturePart | Iterable[bytes]) -> CapturePart:
    if isinstance(file, CapturePart):
        return file
    return CapturePart("a stream", lambda is_preview: file, can_reopen=False)


def _has_known_message(item: Item) -> bool:
    """Return whether an item is a batch with at least one well-formed application message."""
    if not isinstance(item, Batch) or not item.has_application_messages:
        return False
    return any(fits(item.protocol, item.inbound, message) for message in item.messages)


def _describe(item: Item) -> str:
    """Return what to say of an item if the capture has no known message, or "" for nothing."""
    if isinstance(item, CaptureNotice):
        if item.kind == "closed":
            return ""
        return f"skipped {item.text}" if item.kind == "skipped" else item.text
    if not item.has_application_messages:
        return "it has session packets"
    return "it has messages of no known type and length" if item.messages else ""

"""`decode --binaryfile`: writes the chosen messages as a BinaryFILE, each after its length."""

import shutil
from tempfile import SpooledTemporaryFile
from typing import Any

from ...protocol.captures import Batch, CaptureReader
from ...protocol.captures.items import SOUP_PACKETS
from ...protocol.captures.ledger import Tally
from ...protocol.captures.records import PackedMessages, length_prefixed
from .batch_kinds import is_feed
from .formats import Printer
from .selection import Picked

SPOOLED_BYTES = 1 << 22  # Order messages beyond this wait on disk, not in memory.
OTHER_STREAM = "messages of another protocol or direction, since a BinaryFILE holds one"


class BinaryFileWriter(Printer):
    """Writes the feed's messages to a BinaryFILE, which can hold one protocol and direction.

    If the filters keep none of the feed, it writes the first stream of order messages that they
    keep. Those wait in a temporary file until the end of the capture shows which case it is.
    """

    def __init__(self, out: Any) -> None:
        super().__init__(out)
        self._file = out
        self._held_orders = SpooledTemporaryFile(SPOOLED_BYTES)  # noqa: SIM115
        self._held_stream: tuple[str, bool] | None = None  # Their protocol and direction
        self._held_count = 0

    def write_batch(self, batch: Batch, picked: Picked | None, tally: Tally) -> None:
        """Write feed messages at once, and hold order messages for `finish`."""
        messages = batch.messages if picked is None else [data for _, data in picked]
        if batch.protocol == SOUP_PACKETS or not messages:
            return
        if not isinstance(messages, PackedMessages) and (empty_count := messages.count(b"")):
            tally.leave_out_used("empty messages, which would end a BinaryFILE", empty_count)
            messages = [message for message in messages if message]
        stream = batch.protocol, batch.inbound
        if is_feed(batch):
            self._file.write(length_prefixed(messages))
            self.count += len(messages)
        elif self._held_stream in (None, stream):
            self._held_stream = stream
            self._held_orders.write(length_prefixed(messages))
            self._held_count += len(messages)
        else:
            tally.leave_out_used(OTHER_STREAM, len(messages))

    def finish(self, reader: CaptureReader) -> None:
        """Write the order messages that were held, unless some of the feed has been written."""
        with self._held_orders:
            if self.count:
                reader.ledger.messages.leave_out_used(OTHER_STREAM, self._held_count)
            else:
                self._held_orders.seek(0)
                shutil.copyfileobj(self._held_orders, self._file)
                self.count = self._held_count

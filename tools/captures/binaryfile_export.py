"""`decode --binaryfile`: the chosen messages behind their lengths."""

import shutil
from collections.abc import Sequence
from tempfile import SpooledTemporaryFile
from typing import Any

from ...protocol.captures import Batch, CaptureReader
from ...protocol.captures.ledger import Account
from ...protocol.captures.records import Records
from ...protocol.soup.packets import LENGTH_BYTES
from .formats import Printer
from .selection import Picked

SPOOLED_BYTES = 1 << 22
ONE_STREAM = "messages of another protocol or direction, since a BinaryFILE holds one"


def blocks(messages: Sequence[bytes]) -> bytes:
    if isinstance(messages, Records):
        return messages.data
    return b"".join([len(each).to_bytes(LENGTH_BYTES) + each for each in messages])


class BinaryFile(Printer):
    """The feed. If the filters keep none of it, the first stream of OUCH that they keep."""

    def __init__(self, out: Any) -> None:
        super().__init__(out)
        self._file = out
        self._orders = SpooledTemporaryFile(SPOOLED_BYTES)  # noqa: SIM115
        self._stream: tuple[str, bool] | None = None
        self._order_count = 0

    def take(self, batch: Batch, picked: Picked | None, account: Account) -> None:
        messages = batch.messages if picked is None else [data for _, data in picked]
        if batch.protocol == "soup" or not messages:
            return
        if not isinstance(messages, Records) and (empty := messages.count(b"")):
            account.set_aside("empty messages, which would end a BinaryFILE", empty)
            messages = list(filter(None, messages))
        if batch.protocol == "itch50":
            self._file.write(blocks(messages))
            self.count += len(messages)
        elif self._stream in (None, batch[:2]):
            self._stream = batch[:2]
            self._orders.write(blocks(messages))
            self._order_count += len(messages)
        else:
            account.set_aside(ONE_STREAM, len(messages))

    def finish(self, reader: CaptureReader) -> None:
        with self._orders:
            if self.count:
                reader.ledger.messages.set_aside(ONE_STREAM, self._order_count)
            else:
                self._orders.seek(0)
                shutil.copyfileobj(self._orders, self._file)
                self.count = self._order_count

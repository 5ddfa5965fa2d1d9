"""A BinaryFILE whose length fields are zero, and why reading one may stop early."""

import pytest

from haltcross.protocol.captures import CaptureReader
from support.frames import add, blocks

MESSAGES = [add(n) for n in range(1, 6)]
ZERO_LENGTH_FILE = b"".join(bytes(2) + message for message in MESSAGES)


@pytest.mark.parametrize(
    ("rest", "reason"),
    [
        (b"\0\0?" + bytes(100), "a message of unknown type has no length"),
        (blocks(MESSAGES), "the lengths were zero until there, and the next is not"),
    ],
    ids=["unknown type", "real lengths"],
)
def test_the_notice_says_why_a_file_with_zero_lengths_cannot_be_read_further(rest, reason):
    batch, notice = CaptureReader([ZERO_LENGTH_FILE + rest])
    assert list(batch.messages) == MESSAGES
    assert notice.text == f"reading stops at byte {len(ZERO_LENGTH_FILE)}: {reason}"

"""SoupBinTCP 3.00 to 4.10: packets, and sessions for both ends that do no I/O."""

from .client import ClientSession, Sequenced
from .packets import (
    ClientHeartbeat,
    Debug,
    EndOfSession,
    LoginAccepted,
    LoginRejected,
    LoginRequest,
    LogoutRequest,
    SequencedData,
    ServerHeartbeat,
    UnsequencedData,
    encode_packet,
)
from .server import SESSION_LAYER, ServerSession
from .session import State
from .stream import FRAMING, SequencedStream

__all__ = [
    "FRAMING",
    "SESSION_LAYER",
    "ClientHeartbeat",
    "ClientSession",
    "Debug",
    "EndOfSession",
    "LoginAccepted",
    "LoginRejected",
    "LoginRequest",
    "LogoutRequest",
    "Sequenced",
    "SequencedData",
    "SequencedStream",
    "ServerHeartbeat",
    "ServerSession",
    "State",
    "UnsequencedData",
    "encode_packet",
]

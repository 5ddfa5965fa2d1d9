"""The banner's list of addresses."""

import pytest

from haltcross.gateway.endpoints import Endpoints
from haltcross.protocol.errors import UnknownProtocolError
from haltcross.tools.terminal.banner import address_lines


def test_each_port_is_listed_by_its_title_with_its_backup_beside_it():
    ports = {"control": 5, "itch_backup": 4, "itch": 3, "rerequest": 2, "ouch42": 1}
    assert address_lines(Endpoints("127.0.0.1", ports, [], [], mold=["127.0.0.1:6"])) == [
        "  OUCH 4.2 order entry      127.0.0.1:1",
        "  ITCH 5.0 over SoupBinTCP  127.0.0.1:3   backup 127.0.0.1:4",
        "  MoldUDP64 re-requests     127.0.0.1:2",
        "  Control API (HTTP)        127.0.0.1:5",
        "  MoldUDP64 is sent to      127.0.0.1:6",
        "",
        "  Logins    none",
    ]


def test_a_port_that_has_no_description_raises_and_is_not_left_out():
    with pytest.raises(UnknownProtocolError, match="fix42"):
        address_lines(Endpoints("127.0.0.1", {"fix42": 1}, [], []))

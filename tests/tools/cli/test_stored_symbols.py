"""`serve` on a journal whose symbol list an earlier release read differently."""

import json
import shutil

from support.needs import CHECKOUT
from support.process import serve

STORED = CHECKOUT / "tests" / "fixtures" / "format-1" / "release-0.2" / "list"


def test_a_stored_order_for_a_symbol_that_is_now_respelt_still_trades(tmp_path):
    """ALICE bid $20 for 100 of ABR^D, which is now read as ABR-D."""
    shutil.copytree(STORED, kept := tmp_path / "kept")
    with serve(tmp_path, kept / "day.toml", "--journal", kept) as served:
        reply = json.loads(served.ctl("order", "ABR^D", "sell", 100, 20).stdout)
    assert reply["executed"] == 100
    assert "resumed session STORED at" in served.log

"""`demo` narrates a scenario."""

import io

from rich.console import Console

from haltcross.protocol import ouch50
from haltcross.tools.demo.play import DemoEvent
from haltcross.tools.demo.story import Narrator
from support.process import haltcross


def test_the_demo_tells_the_secs_example_in_order():
    result = haltcross("demo")
    assert (result.returncode, result.stderr) == (0, "")
    lines = iter(result.stdout.splitlines())
    for time, words in [
        ("13:29:31", "filled 100 at $100.00"),
        ("13:30:00", "ABC is halted"),
        ("13:30:00", "collars $90.00 to $110.00"),
        ("13:32:01", "NOII $122.00"),
        ("13:35:00", "collars $80.00 to $120.00"),
        ("13:40:00", "collars $60.00 to $140.00"),
        ("13:40:01", "halt cross: 1,000 shares at $122.00"),
        ("13:40:01", "filled 500 at $122.00"),
    ]:
        assert any(line.startswith(time) and words in line for line in lines), (time, words)


def test_replies_to_an_account_named_itch_are_narrated():
    output = io.StringIO()
    reply = ouch50.Canceled(timestamp=0, user_ref_num=7, quantity=100, reason="U")
    Narrator(Console(file=output), start=0).show(DemoEvent(0, "ITCH", reply))
    assert output.getvalue() == "00:00:00  ITCH     C  order 7 canceled 100: on request\n"

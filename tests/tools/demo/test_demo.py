"""`demo` narrates a scenario."""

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

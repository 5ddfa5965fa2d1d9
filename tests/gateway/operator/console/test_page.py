"""The console in Chromium, driven only through its own page."""

import pytest
from playwright.sync_api import expect

from haltcross.protocol import ouch50
from haltcross.tools.blocking import run_exchange
from support.blocking import Blocking
from support.browser import open_page
from support.needs import samples
from support.process import serve

expect.set_options(timeout=20_000)

ETP = {"symbol": "NEWF", "launch": "etp", "launch_price": 25, "launch_agent": "ALICE"}


def open_console(exchange, **options):
    return open_page(f"http://{exchange.endpoints.address('control')}/", **options)


def submit_command(page, command, **values):
    """Fill in a command's form, press its button, and wait for the reply."""
    form = page.locator(f"form[data-command={command}]")
    for name, value in values.items():
        field = form.locator(f"[name={name}]")
        if field.evaluate("node => node.tagName") == "SELECT":
            field.select_option(value)
        else:
            field.fill(str(value))
    with page.expect_response("**/api/commands"):
        form.get_by_role("button").click()


def skip_to(page, time):
    page.get_by_role("button", name=f"Skip to {time}").click()
    expect(page.locator("#clock")).to_have_text(time)


def expect_buttons(page, panel="#commands"):
    return expect(page.locator(f"{panel} button"))


def test_the_console_runs_a_halt_through_two_extensions_to_its_cross():
    """The prices are those of the example in SR-NASDAQ-2024-065, footnote 46."""
    with run_exchange(start="13:30") as exchange, open_console(exchange) as page:
        why = expect(page.locator("#why"))
        expect_buttons(page).to_have_text(["Halt", "LULD pause", "Operational halt", "House order"])
        submit_command(page, "halt")
        why.to_have_text("Quoting has not begun.")
        expect_buttons(page).to_have_text(
            ["Begin quoting", "Hold", "Operational halt", "House order"]
        )
        submit_command(page, "quote")
        submit_command(page, "order", side="buy", shares=500, price="122")
        submit_command(page, "order", side="sell", shares=300, price="122")
        why.to_have_text("$122.00 is above the upper collar of $110.00; next check 13:35:00.")
        expect(page.locator("#symbols a").first).to_have_text("ABCquoting5:00")
        expect(page.locator("#curves")).to_contain_text("300 at $122.00")
        skip_to(page, "13:35:00")
        why.to_have_text("$122.00 is above the upper collar of $120.00; next check 13:40:00.")
        skip_to(page, "13:40:00")
        for text in ("upper $140.00", "lower $60.00", "300 paired", "200 to buy"):
            expect(page.locator("#auction-chart")).to_contain_text(text)
        skip_to(page, "13:40:01")
        expect(page.locator("#state")).to_have_text("trading")
        expect(page.locator("#auction-chart")).to_contain_text("cross $122.00")
        expect(page.locator("#book td")).to_have_text(["200", "122.00", "", ""])
        expect(page.locator("#house td")).to_have_text(["1", "buy", "200", "122.00", "", "Cancel"])
        page.get_by_role("button", name="Cancel order 1").click()
        expect(page.locator("#book")).to_have_text("The book is empty.")
        submit_command(page, "operational_halt")
        expect(page.locator("#state")).to_have_text("halted operational")


def test_an_etp_fails_its_validation_then_passes():
    with run_exchange(start="09:29", symbols=[ETP]) as exchange, open_console(exchange) as page:
        expect_buttons(page, "#launch").to_have_text(
            ["Schedule", "Set bands", "Ready", "Not ready", "Postpone"]
        )
        skip_to(page, "09:30:00")
        submit_command(page, "order", side="buy", shares=500, price="25.00")
        submit_command(page, "order", side="sell", shares=500, price="25.00")
        submit_command(page, "bands", upper="0.05", lower="0.05")
        submit_command(page, "ready")
        skip_to(page, "09:40:00")
        expect(page.locator("#launch-figures")).to_contain_text("Expected Price$25.00")
        submit_command(page, "order", side="buy", shares=900, price="25.10")
        submit_command(page, "approve")
        expect(page.get_by_role("status")).to_contain_text(
            "Not released: the cross price $25.10 is outside $24.95 to $25.05"
        )
        submit_command(page, "bands", upper="0.10")
        submit_command(page, "approve")
        expect(page.get_by_role("status")).to_have_text("Released: 500 shares at $25.10.")
        expect(page.locator("#launch")).to_be_hidden()


def test_the_console_shows_refusals_faults_and_sessions_and_escapes_a_clients_text():
    with run_exchange() as exchange, open_console(exchange, expected_statuses=[409]) as page:
        submit_command(page, "pause", direction="up")
        expect(page.get_by_role("status")).to_contain_text("Refused: ABC has no luld_tier")
        page.get_by_role("button", name="Market and faults").click()
        submit_command(page, "withhold", account="BOB")
        expect(page.locator("#faults")).to_have_text("withhold account=BOB")
        page.get_by_role("button", name="Trip level 2").click()
        expect_buttons(page, "#breakers").to_have_text(["Trip level 3"])

        page.get_by_role("button", name="Sessions").click()
        alice = Blocking(exchange.address("ouch50"))
        alice.send(ouch50.EnterOrder(1, "B", 100, "ABC", 10**6, cl_ord_id="<img src=x>\x1b"))
        alice.send(ouch50.EnterOrder(2, "<", 100, "ABC", 10**6))
        expect(page.locator("#connections tr").last).to_contain_text("ALICEouch50127.0.0.1")
        expect(page.locator("#conduct")).to_contain_text("side '<' is not supported")
        page.get_by_label("Filter messages").fill("alice accepted")
        expect(page.locator("#tail td")).to_contain_text(
            ["10:00:00", "ouch50 ALICE", "out 2", '"<img src=x>\\x1b"']
        )
        expect(page.locator("#tail tr")).to_have_count(2)
        assert page.locator("img").count() == 0
        alice.socket.close()


def test_the_indicator_refuses_a_wrong_password_and_then_shows_a_members_orders():
    with (
        run_exchange(start="09:29", symbols=[ETP]) as exchange,
        open_console(exchange, expected_statuses=[401]) as page,
    ):
        exchange.advance(to="09:31")
        exchange.client("BOB").enter("buy", 400, "NEWF", "25.10")
        exchange.order("NEWF", "sell", 100, "25")
        page.get_by_role("button", name="IPO Indicator").click()
        for password, text in (("guess", "needs an account's"), ("secret", "buy25.10140010025%")):
            page.get_by_label("Username").fill("BOB")
            page.get_by_label("Password").fill(password)
            page.get_by_role("button", name="Show").click()
            expect(page.locator("#indicator")).to_contain_text(text)
        expect(page.locator("#indicator")).not_to_contain_text("All firms")


@pytest.mark.long
def test_the_console_searches_nasdaqs_whole_list_on_a_phone_behind_a_token(tmp_path):
    listed = samples() / "symbols" / "nasdaqlisted-20250721.txt"
    (tmp_path / "day.toml").write_text(f"speed = 0\nsymbols_file = '{listed}'")
    with serve(tmp_path, tmp_path / "day.toml", "--token", "open-sesame") as served:
        address = "http://{}:{}/".format(*served.address("control"))
        with open_page(address, 390, 800, expected_statuses=[401]) as page:
            page.get_by_label("This exchange needs its token").fill("open-sesame")
            page.get_by_role("button", name="Use token").click()
            expect(page.locator("#found")).to_contain_text("50 of 4,973")
            page.get_by_label("Find a symbol").fill("na")
            expect(page.locator("#symbols a b").first).to_have_text("NA")
            page.locator("#symbols a").first.click()
            expect(page.locator("#name")).to_have_text("NA")
            page.get_by_label("Speed").select_option("60")
            expect(page.locator("#clock")).not_to_have_text("10:00:00")
            page.get_by_role("button", name="Pause clock").click()
            expect(page.locator("#phase")).to_contain_text("clock paused")
            assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert address in served.output


def test_a_firm_reaches_the_indicator_with_its_own_login_and_no_token(tmp_path):
    with serve(tmp_path, "ipo", "--speed", 0, "--token", "open-sesame") as served:
        address = "http://{}:{}/".format(*served.address("control"))
        with open_page(address, expected_statuses=[401]) as page:
            for way_in in (
                page.get_by_role("button", name="IPO Indicator"),
                page.get_by_role("link", name="indicator's page"),
            ):
                way_in.click()
                page.get_by_label("Username").fill("ALICE")
                page.get_by_label("Password").fill("secret")
                page.get_by_role("button", name="Show").click()
                expect(page.locator("#indicator")).to_contain_text("Your orders")
            expect(page.locator("#token-form")).to_be_hidden()
            expect(page.locator("nav")).to_be_hidden()

"""Clients that follow the feed wrongly."""

import trio
from msgspec.structs import astuple, replace

from haltcross.protocol import itch, mold, soup
from support.broken.defects import (
    caught_by,
    on_logins,
    on_replies,
    wrap,
)


@caught_by("replaces-and-cuts whole-day.itch")
def ignores_replaces(client):
    on_replies(client, "U", lambda m: None)


@caught_by("executions-with-a-price")
def prints_every_execution(client):
    on_replies(client, "C", lambda m: replace(m, printable="Y"))


@caught_by("slid-order")
def prints_an_execution_at_the_price_that_was_shown(client):
    on_replies(client, "C", lambda m: itch.OrderExecuted(*astuple(m)[:6]))


@caught_by("trailing-fills")
def uncrosses_the_book_itself_at_a_reopening(client):
    def clear(m):
        if m.trading_state == "T":
            client.feed.books[m.stock_locate].asks.clear()
        return m

    on_replies(client, "H", clear)


@caught_by("late-adds")
def queues_each_add_last(client):
    def first_shown(symbol):
        return next(iter(client.feed.books._orders))

    on_replies(client, "A", lambda m: setattr(client.feed.books, "first_bid", first_shown) or m)


@caught_by("small-round-lot")
def takes_less_than_100_shares_for_an_odd_lot_and_hides_it(client):
    on_replies(client, "A", lambda m: m if m.shares >= 100 else None)


@caught_by("corporate-action")
def knows_only_the_usual_halt_reasons(client):
    on_replies(client, "H", lambda m: m if m.reason in ("", "T1", "T3") else None)


@caught_by("broken-prints")
def keeps_broken_trades_in_the_volume_only(client):
    def keep(m):
        book = client.feed.books[m.stock_locate]
        book.volume += book.trades[m.match_number][0]
        return m

    on_replies(client, "B", keep)


@caught_by("cross-prints")
def ends_a_halt_at_any_cross_print(client):
    on_replies(client, "Q", lambda m: setattr(client.feed.books[m.stock_locate], "state", "T") or m)


@caught_by("every-noii")
def keeps_a_price_that_the_noii_has_lost(client):
    on_replies(client, "I", lambda m: m if m.reference_price else None)


@caught_by("operational-halts")
def heeds_every_markets_operational_halt(client):
    on_replies(client, "h", lambda m: replace(m, market_code="Q"))


@caught_by("no-trading-action snapshot-before-the-day")
def takes_a_listed_symbol_for_trading(client):
    on_replies(client, "R", lambda m: setattr(client.feed.books[m.stock_locate], "state", "T") or m)


@caught_by("directory-codes")
def starts_a_book_afresh_at_each_directory(client):
    on_replies(client, "R", lambda m: client.feed.books[m.stock_locate].bids.clear() or m)


@caught_by("other-messages mold-empty-message")
def crashes_on_what_it_does_not_use(client):
    wrap(client.feed, "_receive", lambda true, data: true(data) if data[0] != ord("L") else 1 / 0)
    client.feed.soup.on_message = client.feed._receive


@caught_by("other-messages")
def takes_locate_0_for_a_stocks_own(client):
    on_replies(client, "K", lambda m: client.feed.books.locates.update({m.stock: 0}))


@caught_by("book")
def makes_up_an_imbalance_before_any_noii(client):
    first = itch.Noii(0, 0, 0, 0, 100, "B", "", 0, 0, 0, "C", " ")
    on_replies(
        client, "A", lambda m: setattr(client.feed.books[m.stock_locate], "noii", first) or m
    )


@caught_by("deep-book")
def keeps_only_the_top_of_the_book(client):
    on_replies(
        client, "A", lambda m: m if len(client.feed.books[m.stock_locate].bids) < 500 else None
    )


@caught_by("breaker-levels")
def resumes_every_stock_with_the_first(client):
    def resume(m):
        for symbol in client.feed.books.locates if m.trading_state == "T" else ():
            client.book(symbol).state = "T"
        return m

    on_replies(client, "H", resume)


@caught_by("breaker-with-no-quoting")
def resumes_only_from_quoting(client):
    def insist(m):
        is_sudden = m.trading_state == "T" and client.feed.books[m.stock_locate].state == "H"
        return None if is_sudden else m

    on_replies(client, "H", insist)


@caught_by("book-through-two-halts halt-after-an-extended-halt")
def keeps_the_first_collars(client):
    first = {}
    on_replies(client, "J", lambda m: first.setdefault(m.stock, m))


@caught_by("long-halt-state")
def forgets_a_book_that_has_gone_quiet(client):
    async def forget():
        await trio.sleep(5)
        client.feed.books.forget()

    wrap(client, "start", lambda true, nursery: nursery.start_soon(forget) or true(nursery))


@caught_by("high-locates")
def keeps_one_byte_of_a_locate(client):
    on_replies(client, "RHAE", lambda m: replace(m, stock_locate=m.stock_locate % 256))


@caught_by("timestamps")
def keeps_microseconds(client):
    on_replies(client, "A", lambda m: replace(m, timestamp=m.timestamp // 1000 * 1000))


def on_datagrams(client, change):
    """`change` gets the header, and returns the one that the client should see, if any."""

    def take(true, datagram):
        if header := change(mold.decode_header(datagram), client.feed.receiver):
            true(mold.encode_packet(header) + datagram[20:])

    wrap(client.feed, "take_datagram", take)


@caught_by("mold-duplicates")
def takes_a_packet_each_time_that_it_comes(client):
    def rewind(header, receiver):
        receiver.next_sequence = min(receiver.next_sequence, header.sequence_number)
        return header

    on_datagrams(client, rewind)


@caught_by("mold-overlap")
def drops_a_packet_that_starts_too_early(client):
    on_datagrams(client, lambda h, receiver: h.sequence_number >= receiver.next_sequence and h)


@caught_by("mold-end")
def takes_no_notice_of_the_end(client):
    on_datagrams(client, lambda header, _: header.message_count != mold.END_OF_SESSION and header)


@caught_by("mold-stray-session mold-new-session")
def never_looks_at_the_session(client):
    def rename(header, receiver):
        receiver._is_ending = False
        return header._replace(session=receiver.session or header.session)

    on_datagrams(client, rename)


@caught_by("mold-lost-repair")
def asks_once_for_each_number(client):
    wrap(client.feed.receiver, "request", lambda true, now: true(0))


@caught_by("mold-partial-repair mold-late-join")
def takes_any_repair_for_the_whole_gap(client):
    def take(true, datagram):
        receiver, before = client.feed.receiver, client.feed.sequence
        true(datagram)
        if receiver.has_gap and client.feed.sequence > before:
            receiver.next_sequence = min(receiver._held, default=receiver._known_end)

    wrap(client.feed, "take_datagram", take)


@caught_by("snapshot-while-trading")
def joins_the_live_feed_after_a_snapshot(client):
    on_logins(client, lambda login: replace(login, requested_sequence_number=0))


@caught_by("slow-snapshot")
def takes_a_lull_for_the_end_of_a_snapshot(client):
    async def impatiently(true, address):
        with trio.move_on_after(1):
            await true(address)
        client.feed.soup.login = lambda: soup.LoginRequest("BROKER", "secret", "", 0)
        await client.feed.soup.run()

    wrap(client.feed, "join_by_snapshot", impatiently)


@caught_by("snapshot-cut-off")
def takes_half_a_snapshot_for_the_whole(client):
    client.feed.soup.on_login = lambda is_new_session: None
    wrap(client.feed.soup, "login", lambda true: replace(true(), requested_sequence_number=0))


@caught_by("book")
def ignores_attributed_orders(client):
    on_replies(client, "F", lambda m: None)


@caught_by("last-sale")
def ignores_hidden_trades(client):
    on_replies(client, "P", lambda m: None)


@caught_by("new-symbol")
def maps_symbols_only_in_the_morning(client):
    wrap(client.feed, "apply", lambda true, m: true(m) if m.stock_locate < 3 else None)


@caught_by("crossed-book snapshot-in-a-halt crossed-while-trading")
def drops_an_order_that_would_cross_the_book(client):
    def sane(m):
        bid = client.feed.books[m.stock_locate].bid
        return None if m.side == "S" and bid and m.price <= bid else m

    on_replies(client, "A", sane)


@caught_by("collars breaker-state hybrid-close-state")
def reads_the_lower_collar_first(client):
    on_replies(
        client, "J", lambda m: replace(m, upper_collar=m.lower_collar, lower_collar=m.upper_collar)
    )


@caught_by("imbalance")
def swaps_paired_and_imbalance_shares(client):
    on_replies(client, "I", lambda m: replace(m, imbalance_shares=m.paired_shares))


@caught_by("reopening open-to-close")
def skips_executions_that_are_not_printable(client):
    on_replies(client, "C", lambda m: None)


@caught_by("pause-state ipo-state snapshot-in-a-pause halt-reasons")
def knows_only_halted_and_trading(client):
    on_replies(client, "H", lambda m: m if m.trading_state in "HT" else None)


@caught_by("mold-gap mold-out-of-order mold-two-gaps")
def jumps_over_a_gap(client):
    def jump(true, datagram):
        if client.feed.sequence > 5:
            receiver = client.feed.receiver
            receiver.next_sequence = max(receiver.next_sequence, mold.decode_header(datagram)[1])
        true(datagram)

    wrap(client.feed, "take_datagram", jump)


@caught_by("mold-tail-gap")
def ignores_heartbeats_once_running(client):
    wrap(
        client.feed,
        "take_datagram",
        lambda true, d: true(d) if d[20:] or not client.feed.sequence else None,
    )


@caught_by("mold-a-b-lines")
def listens_to_line_a_only(client):
    client.endpoints = replace(client.endpoints, mold=client.endpoints.mold[:1])


@caught_by("snapshot-join")
def applies_the_last_message_again_after_a_snapshot(client):
    wrap(client.feed.soup, "resume", lambda true, session, number: true(session, number - 1))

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

MOLD_HEADER_BYTES = 20


@caught_by("replaces-and-cuts whole-day.itch")
def ignores_replaces(client):
    on_replies(client, "U", lambda message: None)


@caught_by("executions-with-a-price")
def prints_every_execution(client):
    on_replies(client, "C", lambda message: replace(message, printable="Y"))


@caught_by("slid-order")
def prints_an_execution_at_the_price_that_was_shown(client):
    on_replies(client, "C", lambda message: itch.OrderExecuted(*astuple(message)[:6]))


@caught_by("trailing-fills")
def uncrosses_the_book_itself_at_a_reopening(client):
    def clear(message):
        if message.trading_state == "T":
            client.feed.books[message.stock_locate].asks.clear()
        return message

    on_replies(client, "H", clear)


@caught_by("late-adds")
def queues_each_add_last(client):
    def first_shown(symbol):
        return next(iter(client.feed.books._orders))

    def patch_books(message):
        client.feed.books.first_bid = first_shown
        return message

    on_replies(client, "A", patch_books)


@caught_by("small-round-lot")
def takes_less_than_100_shares_for_an_odd_lot_and_hides_it(client):
    on_replies(client, "A", lambda message: message if message.shares >= 100 else None)


@caught_by("corporate-action")
def knows_only_the_usual_halt_reasons(client):
    on_replies(client, "H", lambda message: message if message.reason in ("", "T1", "T3") else None)


@caught_by("broken-prints")
def keeps_broken_trades_in_the_volume_only(client):
    def keep(message):
        book = client.feed.books[message.stock_locate]
        book.volume += book.trades[message.match_number][0]
        return message

    on_replies(client, "B", keep)


@caught_by("cross-prints")
def ends_a_halt_at_any_cross_print(client):
    def resume(message):
        client.feed.books[message.stock_locate].state = "T"
        return message

    on_replies(client, "Q", resume)


@caught_by("every-noii")
def keeps_a_price_that_the_noii_has_lost(client):
    on_replies(client, "I", lambda message: message if message.reference_price else None)


@caught_by("operational-halts")
def heeds_every_markets_operational_halt(client):
    on_replies(client, "h", lambda message: replace(message, market_code="Q"))


@caught_by("no-trading-action snapshot-before-the-day")
def takes_a_listed_symbol_for_trading(client):
    def open_for_trading(message):
        client.feed.books[message.stock_locate].state = "T"
        return message

    on_replies(client, "R", open_for_trading)


@caught_by("directory-codes")
def starts_a_book_afresh_at_each_directory(client):
    def clear_bids(message):
        client.feed.books[message.stock_locate].bids.clear()
        return message

    on_replies(client, "R", clear_bids)


@caught_by("other-messages mold-empty-message")
def crashes_on_what_it_does_not_use(client):
    def receive(original, data):
        if data[0] == ord("L"):
            raise ZeroDivisionError("division by zero")
        original(data)

    wrap(client.feed, "_receive", receive)
    client.feed.soup.on_message = client.feed._receive


@caught_by("other-messages")
def takes_locate_0_for_a_stocks_own(client):
    on_replies(client, "K", lambda message: client.feed.books.locates.update({message.stock: 0}))


@caught_by("book")
def makes_up_an_imbalance_before_any_noii(client):
    made_up = itch.Noii(0, 0, 0, 0, 100, "B", "", 0, 0, 0, "C", " ")

    def set_noii(message):
        client.feed.books[message.stock_locate].noii = made_up
        return message

    on_replies(client, "A", set_noii)


@caught_by("deep-book")
def keeps_only_the_top_of_the_book(client):
    on_replies(
        client,
        "A",
        lambda message: (
            message if len(client.feed.books[message.stock_locate].bids) < 500 else None
        ),
    )


@caught_by("breaker-levels")
def resumes_every_stock_with_the_first(client):
    def resume_all(message):
        if message.trading_state == "T":
            for symbol in client.feed.books.locates:
                client.book(symbol).state = "T"
        return message

    on_replies(client, "H", resume_all)


@caught_by("breaker-with-no-quoting")
def resumes_only_from_quoting(client):
    def drop_if_sudden(message):
        is_sudden = (
            message.trading_state == "T" and client.feed.books[message.stock_locate].state == "H"
        )
        return None if is_sudden else message

    on_replies(client, "H", drop_if_sudden)


@caught_by("book-through-two-halts halt-after-an-extended-halt")
def keeps_the_first_collars(client):
    first = {}
    on_replies(client, "J", lambda message: first.setdefault(message.stock, message))


@caught_by("long-halt-state")
def forgets_a_book_that_has_gone_quiet(client):
    async def forget():
        await trio.sleep(5)
        client.feed.books.forget()

    def start(original, nursery):
        nursery.start_soon(forget)
        return original(nursery)

    wrap(client, "start", start)


@caught_by("high-locates")
def keeps_one_byte_of_a_locate(client):
    on_replies(
        client, "RHAE", lambda message: replace(message, stock_locate=message.stock_locate % 256)
    )


@caught_by("timestamps")
def keeps_microseconds(client):
    on_replies(
        client, "A", lambda message: replace(message, timestamp=message.timestamp // 1000 * 1000)
    )


def on_datagrams(client, change):
    """Show the client each MoldUDP64 packet with the header `change(header, receiver)`.

    If `change` returns None, the client sees nothing.
    """

    def take(original, datagram):
        if header := change(mold.decode_header(datagram), client.feed.receiver):
            original(mold.encode_packet(header) + datagram[MOLD_HEADER_BYTES:])

    wrap(client.feed, "take_datagram", take)


@caught_by("mold-duplicates")
def takes_a_packet_each_time_that_it_comes(client):
    def rewind(header, receiver):
        receiver.next_sequence = min(receiver.next_sequence, header.sequence_number)
        return header

    on_datagrams(client, rewind)


@caught_by("mold-overlap")
def drops_a_packet_that_starts_too_early(client):
    def drop_if_early(header, receiver):
        return header if header.sequence_number >= receiver.next_sequence else None

    on_datagrams(client, drop_if_early)


@caught_by("mold-end")
def takes_no_notice_of_the_end(client):
    def drop_the_end(header, receiver):
        return None if header.message_count == mold.END_OF_SESSION else header

    on_datagrams(client, drop_the_end)


@caught_by("mold-stray-session mold-new-session")
def never_looks_at_the_session(client):
    def rename(header, receiver):
        receiver._is_ending = False
        return header._replace(session=receiver.session or header.session)

    on_datagrams(client, rename)


@caught_by("mold-lost-repair")
def asks_once_for_each_number(client):
    wrap(client.feed.receiver, "request", lambda original, now: original(0))


@caught_by("mold-partial-repair mold-late-join")
def takes_any_repair_for_the_whole_gap(client):
    def take(original, datagram):
        receiver = client.feed.receiver
        before = client.feed.sequence
        original(datagram)
        if receiver.has_gap and client.feed.sequence > before:
            receiver.next_sequence = min(receiver._held, default=receiver._known_end)

    wrap(client.feed, "take_datagram", take)


@caught_by("snapshot-while-trading")
def joins_the_live_feed_after_a_snapshot(client):
    on_logins(client, lambda login: replace(login, requested_sequence_number=0))


@caught_by("slow-snapshot")
def takes_a_lull_for_the_end_of_a_snapshot(client):
    async def join_within_a_second(original, address):
        with trio.move_on_after(1):
            await original(address)
        client.feed.soup.login = lambda: soup.LoginRequest("BROKER", "secret", "", 0)
        await client.feed.soup.run()

    wrap(client.feed, "join_by_snapshot", join_within_a_second)


@caught_by("snapshot-cut-off")
def takes_half_a_snapshot_for_the_whole(client):
    client.feed.soup.on_login = lambda is_new_session: None
    wrap(
        client.feed.soup, "login", lambda original: replace(original(), requested_sequence_number=0)
    )


@caught_by("book")
def ignores_attributed_orders(client):
    on_replies(client, "F", lambda message: None)


@caught_by("last-sale")
def ignores_hidden_trades(client):
    on_replies(client, "P", lambda message: None)


@caught_by("new-symbol")
def maps_symbols_only_in_the_morning(client):
    wrap(
        client.feed,
        "apply",
        lambda original, message: original(message) if message.stock_locate < 3 else None,
    )


@caught_by("crossed-book snapshot-in-a-halt crossed-while-trading")
def drops_an_order_that_would_cross_the_book(client):
    def drop_if_crossing(message):
        bid = client.feed.books[message.stock_locate].bid
        return None if message.side == "S" and bid and message.price <= bid else message

    on_replies(client, "A", drop_if_crossing)


@caught_by("collars breaker-state hybrid-close-state")
def reads_the_lower_collar_first(client):
    on_replies(
        client,
        "J",
        lambda message: replace(
            message, upper_collar=message.lower_collar, lower_collar=message.upper_collar
        ),
    )


@caught_by("imbalance")
def swaps_paired_and_imbalance_shares(client):
    on_replies(
        client, "I", lambda message: replace(message, imbalance_shares=message.paired_shares)
    )


@caught_by("reopening open-to-close")
def skips_executions_that_are_not_printable(client):
    on_replies(client, "C", lambda message: None)


@caught_by("pause-state ipo-state snapshot-in-a-pause halt-reasons")
def knows_only_halted_and_trading(client):
    on_replies(client, "H", lambda message: message if message.trading_state in "HT" else None)


@caught_by("mold-gap mold-out-of-order mold-two-gaps")
def jumps_over_a_gap(client):
    def jump(original, datagram):
        if client.feed.sequence > 5:
            receiver = client.feed.receiver
            first_number = mold.decode_header(datagram).sequence_number
            receiver.next_sequence = max(receiver.next_sequence, first_number)
        original(datagram)

    wrap(client.feed, "take_datagram", jump)


@caught_by("mold-tail-gap")
def ignores_heartbeats_once_running(client):
    def take(original, datagram):
        is_heartbeat = len(datagram) <= MOLD_HEADER_BYTES
        if not is_heartbeat or not client.feed.sequence:
            original(datagram)

    wrap(client.feed, "take_datagram", take)


@caught_by("mold-a-b-lines")
def listens_to_line_a_only(client):
    client.endpoints = replace(client.endpoints, mold=client.endpoints.mold[:1])


@caught_by("snapshot-join")
def applies_the_last_message_again_after_a_snapshot(client):
    wrap(
        client.feed.soup, "resume", lambda original, session, number: original(session, number - 1)
    )

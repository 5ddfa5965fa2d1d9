"""The reference client with one thing wrong. Each names the cases that are meant to catch it."""

from msgspec.structs import replace

from haltcross.protocol import mold

BROKEN = {}


def caught_by(cases):
    def register(defect):
        BROKEN[defect.__name__] = defect, cases.split()
        return defect

    return register


def wrap(owner, name, wrapper):
    """`wrapper` gets the true method first."""
    true = getattr(owner, name)
    setattr(owner, name, lambda *arguments: wrapper(true, *arguments))


def on_replies(client, letters, change):
    """`change` returns what the client should see instead, if anything."""
    for half in (client.entry, client.feed):
        wrap(
            half, "apply", lambda true, m: (m := change(m) if m.type in letters else m) and true(m)
        )


def on_logins(client, change):
    for link in (client.entry.link, client.feed.link):
        wrap(link, "login", lambda true, link=link: change(true()) if link.session else true())


def on_connections(client, change):
    wrap(
        client.entry.link,
        "_follow",
        lambda true, connection: change(connection) or true(connection),
    )


def on_requests(client, change):
    wrap(client.entry, "_send", lambda true, request: true(change(request)))


def order_of(client, m):
    return client.entry.blotter.orders[str(getattr(m, "token", None) or m.user_ref_num)]


# The session


@caught_by("login-logout")
def hangs_up_without_logging_out(client):
    wrap(
        client.entry.link,
        "logout",
        lambda true: setattr(client.entry.link, "connection", None) or true(),
    )


@caught_by("heartbeats")
def sends_no_heartbeats(client):
    on_connections(client, lambda connection: setattr(connection.session, "HEARTBEAT", b""))


@caught_by("heartbeats")
def sends_the_servers_heartbeat(client):
    on_connections(client, lambda connection: setattr(connection.session, "HEARTBEAT", b"\0\1H"))


@caught_by("silent-server")
def waits_for_ever(client):
    client.entry.link.SILENCE_SECONDS = 999


@caught_by("refused-login")
def hammers(client):
    client.entry.link.RETRY_SECONDS = 0.001, 0.001


@caught_by("split-packets")
def takes_each_read_for_whole_packets(client):
    def forget(true, data):
        true.__self__.session._unfinished = b""
        return true(data) if len(data) > 5 else None

    on_connections(client, lambda connection: wrap(connection, "_take", forget))


@caught_by("joined-packets")
def takes_one_fill_from_each_read(client):
    def first_only(true, data):
        true(data)
        received = true.__self__._received
        if [each.message[:1] for each in received] == [b"E", b"E"]:
            received.pop()

    on_connections(client, lambda connection: wrap(connection, "_take", first_only))


@caught_by("drop-with-fills-pending feed-drop")
def comes_back_for_new_messages_only(client):
    on_logins(client, lambda login: replace(login, requested_sequence_number=0))


@caught_by("drop-mid-packet cancel-on-disconnect")
def comes_back_one_message_too_far(client):
    on_logins(
        client, lambda m: replace(m, requested_sequence_number=m.requested_sequence_number + 1)
    )


@caught_by("replay-from-one")
def counts_a_replay_again(client):
    link = client.entry.link
    wrap(
        link,
        "take",
        lambda true, number, m: setattr(link, "next_sequence", number) or true(number, m),
    )


@caught_by("resend-without-duplicates")
def resends_under_a_new_name(client):
    entry = client.entry

    def resend():
        for _, name in list(entry.unanswered):
            entry.enter(entry.blotter.orders[name].terms)

    entry.resend = resend


@caught_by("failover")
def knows_no_backup(client):
    client.entry.link.addresses = client.entry.link.addresses[:1]


@caught_by("restart-mid-session")
def forgets_an_earlier_run(client):
    on_replies(client, "A", lambda m: m if client.entry.blotter.orders else None)


@caught_by("restart-mid-session.ouch50 rejected-order")
def uses_a_name_twice(client):
    client.entry.requests.new_name = lambda: "1"


# Orders


@caught_by("order-terms")
def sends_every_order_as_a_day_order(client):
    client.entry.requests.TIMES = dict.fromkeys(
        ("day", "extended", "ioc"), client.entry.requests.TIMES["day"]
    )


@caught_by("enter-cancel")
def sends_prices_in_cents(client):
    on_requests(client, lambda m: replace(m, price=m.price // 100) if m.type == "O" else m)


@caught_by("halt-market-order late-market-on-close")
def sends_a_market_order_at_price_zero(client):
    on_requests(client, lambda m: replace(m, price=0) if getattr(m, "price", 0) > 2**30 else m)


@caught_by("replace-chain")
def keeps_the_first_name(client):
    def keep(true, m):
        order = true(m)
        if m.type == "U":
            order.name = next(iter(client.entry.blotter.orders))
        return order

    wrap(
        client.entry,
        "apply",
        lambda true, m: (
            wrap(client.entry.blotter, "apply", keep) or true(m) if m.type == "U" else true(m)
        ),
    )


@caught_by("replace-rejected fill-overtakes-replace")
def believes_its_own_replace(client):
    def hopeful(true, order, shares, price):
        true(order, shares, price)
        order.open, order.price = shares + order.filled, price

    wrap(client.entry, "replace", hopeful)
    on_replies(client, "UE", lambda m: None)


@caught_by("fill-overtakes-cancel")
def forgets_an_order_once_it_cancels(client):
    wrap(
        client.entry,
        "cancel",
        lambda true, o, n: true(o, n) or client.entry.blotter.orders.pop(o.name),
    )


@caught_by("partial-fills halt-extension etp-launch opening-cross")
def closes_an_order_at_its_first_fill(client):
    on_replies(client, "E", lambda m: setattr(order_of(client, m), "open", m.quantity) or m)


@caught_by("short-position")
def takes_a_short_sale_for_a_purchase(client):
    wrap(
        client.entry,
        "enter",
        lambda true, t: setattr(o := true(t), "terms", t._replace(side="buy")) or o,
    )


@caught_by("partial-cancel")
def closes_an_order_at_any_cancel(client):
    on_replies(client, "C", lambda m: replace(m, quantity=order_of(client, m).open))


@caught_by("end-of-day ioc ipo-postponed mass-cancel ioc-in-a-halt")
def heeds_only_cancels_that_it_asked_for(client):
    on_replies(
        client, "C", lambda m: m if any(k[0] == "X" for k in client.entry.unanswered) else None
    )


@caught_by("rejected-order throttle breaker-level-3")
def counts_an_order_as_open_once_sent(client):
    wrap(client.entry, "enter", lambda true, t: setattr(o := true(t), "open", t.shares) or o)


@caught_by("modify broken-trade self-match priority-update")
def knows_only_the_common_replies(client):
    on_replies(client, "MBDT", lambda m: None)


@caught_by("repriced-on-entry halt-cross-fill ipo-launch")
def takes_its_limit_for_the_price(client):
    on_replies(client, "AE", lambda m: replace(m, price=order_of(client, m).terms.price))


@caught_by("cancel-pending cancel-reject")
def takes_any_answer_to_a_cancel_for_a_cancel(client):
    on_replies(client, "PI", lambda m: setattr(order_of(client, m), "open", 0))


@caught_by("luld-pause circuit-breaker hybrid-close")
def knows_only_continuous_liquidity_flags(client):
    on_replies(client, "E", lambda m: m if m.liquidity_flag in "AR" else None)


@caught_by("orders-while-halted")
def assumes_a_fill_when_it_bids_higher(client):
    on_replies(
        client,
        "A",
        lambda m: replace(m, order_state="D") if len(client.entry.blotter.orders) > 1 else m,
    )


# The feed


@caught_by("book")
def ignores_attributed_orders(client):
    on_replies(client, "F", lambda m: None)


@caught_by("last-sale")
def ignores_hidden_trades(client):
    on_replies(client, "P", lambda m: None)


@caught_by("new-symbol")
def maps_symbols_only_in_the_morning(client):
    wrap(client.feed, "apply", lambda true, m: true(m) if m.stock_locate < 3 else None)


@caught_by("crossed-book snapshot-in-a-halt")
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


@caught_by("reopening")
def skips_executions_that_are_not_printable(client):
    on_replies(client, "C", lambda m: None)


@caught_by("pause-state ipo-state")
def knows_only_halted_and_trading(client):
    on_replies(client, "H", lambda m: m if m.trading_state in "HT" else None)


@caught_by("mold-gap")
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
    wrap(client.feed.link, "resume", lambda true, session, number: true(session, number - 1))

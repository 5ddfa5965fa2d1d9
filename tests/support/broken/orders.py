"""Clients that send or follow their orders wrongly."""

from msgspec.structs import replace

from haltcross.protocol import itch, ouch50
from haltcross.protocol.ouch import order_names
from support.broken.defects import caught_by, on_replies, on_requests, order_of, wrap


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


@caught_by(
    "replace-rejected fill-overtakes-replace replace-too-late repriced-on-replace held-replace"
)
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


@caught_by("partial-fills halt-extension etp-launch opening-cross stays-after-cross")
def closes_an_order_at_its_first_fill(client):
    on_replies(client, "E", lambda m: setattr(order_of(client, m), "open", m.quantity) or m)


@caught_by("short-position every-side")
def takes_a_short_sale_for_a_purchase(client):
    wrap(
        client.entry,
        "enter",
        lambda true, t: setattr(o := true(t), "terms", t._replace(side="buy")) or o,
    )


@caught_by("partial-cancel changes-in-turn fills-before-a-cut resend-changes")
def closes_an_order_at_any_cancel(client):
    on_replies(client, "C", lambda m: replace(m, quantity=order_of(client, m).open))


@caught_by(
    "end-of-day ioc ipo-postponed mass-cancel ioc-in-a-halt cancel-reasons "
    "unfilled-in-cross peg-adrift"
)
def heeds_only_cancels_that_it_asked_for(client):
    on_replies(
        client, "C", lambda m: m if any(k[0] == "X" for k in client.entry.unanswered) else None
    )


@caught_by(
    "rejected-order throttle breaker-level-3 reject-reasons limit-order-protection listed-elsewhere"
)
def counts_an_order_as_open_once_sent(client):
    wrap(client.entry, "enter", lambda true, t: setattr(o := true(t), "open", t.shares) or o)


@caught_by(
    "modify broken-trade self-match self-match-2025 priority-update break-reasons "
    "short-sale-follows"
)
def knows_only_the_common_replies(client):
    on_replies(client, "MBDT", lambda m: None)


@caught_by("repriced-on-entry halt-cross-fill ipo-launch sweep price-to-comply")
def takes_its_limit_for_the_price(client):
    on_replies(client, "AE", lambda m: replace(m, price=order_of(client, m).terms.price))


@caught_by("cancel-pending cancel-reject held-cancel")
def takes_any_answer_to_a_cancel_for_a_cancel(client):
    on_replies(client, "PI", lambda m: setattr(order_of(client, m), "open", 0))


@caught_by("luld-pause circuit-breaker hybrid-close liquidity-flags second-halt")
def knows_only_continuous_liquidity_flags(client):
    on_replies(client, "E", lambda m: m if m.liquidity_flag in "AR" else None)


@caught_by("orders-while-halted")
def assumes_a_fill_when_it_bids_higher(client):
    on_replies(
        client,
        "A",
        lambda m: replace(m, order_state="D") if len(client.entry.blotter.orders) > 1 else m,
    )


def narrowed(m, names, keep):
    return replace(m, **{name: keep(getattr(m, name)) for name in names if hasattr(m, name)})


@caught_by("dead-on-arrival dead-replacement")
def takes_no_notice_of_the_order_state(client):
    on_replies(client, "AU", lambda m: replace(m, order_state="L"))


@caught_by("accepted-on-other-terms")
def takes_its_own_size_for_the_accepted_one(client):
    on_replies(client, "A", lambda m: replace(m, quantity=order_of(client, m).terms.shares))


@caught_by("restated trade-correction later-reply-type later-feed-type")
def crashes_on_a_rare_message(client):
    def crash(m):
        if not isinstance(m, itch.StockDirectory):
            raise NotImplementedError(m.type)
        return m

    on_replies(client, "RFeYzaZq", crash)


@caught_by("reference-price-fill")
def knows_only_one_kind_of_fill(client):
    on_replies(client, "G", lambda m: None)


@caught_by("self-match-oldest")
def takes_off_only_what_would_have_traded(client):
    on_replies(client, "D", lambda m: replace(m, decrement_shares=m.quantity_prevented))


@caught_by("wide-match-numbers wide-references whole-day.itch whole-day.glimpse trading-day")
def keeps_32_bits_of_a_number(client):
    names = "match_number", "order_reference"
    on_replies(client, "AEBDX", lambda m: narrowed(m, names, lambda n: n % 2**32))


@caught_by("wide-match-numbers wide-references")
def keeps_numbers_in_doubles(client):
    names = "match_number", "order_reference"
    on_replies(client, "AEBDX", lambda m: narrowed(m, names, lambda n: int(float(n))))


@caught_by("high-user-ref-num")
def reads_a_user_ref_num_as_signed(client):
    names = "user_ref_num", "next_user_ref_num"
    on_replies(client, "AQ", lambda m: narrowed(m, names, lambda n: n - (n >> 31 << 32)))


@caught_by("large-sizes large-displayed-sizes whole-day.mold")
def keeps_16_bits_of_a_size(client):
    on_replies(client, "AE", lambda m: narrowed(m, ("quantity", "shares"), lambda n: n % 2**16))


@caught_by("awkward-prices half-cent awkward-feed-prices half-cent-close half-cent-noii")
def keeps_whole_cents(client):
    on_replies(client, "AETPQ", lambda m: narrowed(m, ["price"], lambda n: n - n % 100))


@caught_by("long-symbols long-feed-symbols")
def keeps_seven_letters_of_a_symbol(client):
    on_requests(client, lambda m: narrowed(m, ["symbol"], lambda text: text[:7]))
    on_replies(client, "RAHY", lambda m: narrowed(m, ["stock"], lambda text: text[:7]))


@caught_by("breaks-across-a-chain")
def forgets_the_earlier_names_of_an_order(client):
    on_replies(client, "B", lambda m: m if order_of(client, m).name in order_names(m) else None)


@caught_by("break-after-done")
def forgets_an_order_once_it_is_done(client):
    on_replies(client, "B", lambda m: m if order_of(client, m).open else None)


@caught_by("many-fills")
def remembers_only_the_latest_fills(client):
    on_replies(client, "B", lambda m: m if len(order_of(client, m).fills) < 1000 else None)


@caught_by("restart-after-a-reject")
def numbers_on_from_the_last_accepted_order(client):
    on_replies(
        client, "JQ", lambda m: narrowed(m, ["user_ref_num", "next_user_ref_num"], lambda _: 0)
    )


@caught_by("self-trade")
def takes_one_fill_for_each_match_number(client):
    seen = set()
    on_replies(
        client, "E", lambda m: None if m.match_number in seen else seen.add(m.match_number) or m
    )


@caught_by("replace-keeps-terms seeded-trading")
def replaces_as_a_plain_day_order(client):
    plain = {"time_in_force": "day", "display": "visible"}
    requests = client.entry.requests
    wrap(requests, "replace", lambda true, old, new, terms: true(old, new, terms._replace(**plain)))


@caught_by("replace-keeps-terms")
def drops_a_peg_in_a_replace(client):
    requests = client.entry.requests
    wrap(requests, "replace", lambda true, old, new, t: true(old, new, t._replace(peg=None)))


@caught_by("enter-cancel")
def sweeps_unasked(client):
    on_requests(client, lambda m: narrowed(m, ["intermarket_sweep"], lambda _: "Y"))


@caught_by("enter-cancel.ouch50")
def asks_for_post_only_unasked(client):
    on_requests(client, lambda m: replace(m, appendage=ouch50.options(post_only="P")))


@caught_by("own-order-on-the-feed")
def counts_its_fill_again_from_the_feed(client):
    def count(m):
        if isinstance(m, itch.Header):
            client.entry.blotter.positions[client.feed.books.symbol(m.stock_locate)] += m.shares
        return m

    on_replies(client, "E", count)

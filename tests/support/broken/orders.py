"""Clients that send or follow their orders wrongly."""

from msgspec.structs import replace

from haltcross.protocol import itch, ouch50
from haltcross.protocol.ouch import order_names
from support.broken.defects import (
    caught_by,
    on_replies,
    on_requests,
    open_orders_when_sent,
    order_of,
    wrap,
)


@caught_by("order-terms")
def sends_every_order_as_a_day_order(client):
    client.entry.requests.TIMES = dict.fromkeys(
        ("day", "extended", "ioc"), client.entry.requests.TIMES["day"]
    )


@caught_by("enter-cancel")
def sends_prices_in_cents(client):
    on_requests(
        client,
        lambda message: (
            replace(message, price=message.price // 100) if message.type == "O" else message
        ),
    )


@caught_by("halt-market-order late-market-on-close")
def sends_a_market_order_at_price_zero(client):
    on_requests(
        client,
        lambda message: (
            replace(message, price=0) if getattr(message, "price", 0) > 2**30 else message
        ),
    )


@caught_by("replace-chain")
def keeps_the_first_name(client):
    def restore_name(original, message):
        order = original(message)
        if message.type == "U":
            order.name = next(iter(client.entry.blotter.orders))
        return order

    def apply(original, message):
        if (
            message.type == "U"
        ):  # The blotter is patched this late because each session has a new one.
            wrap(client.entry.blotter, "apply", restore_name)
        original(message)

    wrap(client.entry, "apply", apply)


@caught_by(
    "replace-rejected fill-overtakes-replace replace-too-late repriced-on-replace held-replace"
)
def believes_its_own_replace(client):
    def replace_at_once(original, order, shares, price):
        original(order, shares, price)
        order.open = shares + order.filled
        order.price = price

    wrap(client.entry, "replace", replace_at_once)
    on_replies(client, "UE", lambda message: None)


@caught_by("fill-overtakes-cancel")
def forgets_an_order_once_it_cancels(client):
    def cancel(original, order, shares):
        original(order, shares)
        client.entry.blotter.orders.pop(order.name)

    wrap(client.entry, "cancel", cancel)


@caught_by("partial-fills halt-extension etp-launch opening-cross stays-after-cross")
def closes_an_order_at_its_first_fill(client):
    def leave_only_this_fill(message):
        order_of(client, message).open = message.quantity
        return message

    on_replies(client, "E", leave_only_this_fill)


@caught_by("short-position every-side")
def takes_a_short_sale_for_a_purchase(client):
    def enter(original, terms):
        order = original(terms)
        order.terms = terms._replace(side="buy")
        return order

    wrap(client.entry, "enter", enter)


@caught_by("partial-cancel changes-in-turn fills-before-a-cut resend-changes")
def closes_an_order_at_any_cancel(client):
    on_replies(
        client, "C", lambda message: replace(message, quantity=order_of(client, message).open)
    )


@caught_by(
    "end-of-day ioc ipo-postponed mass-cancel ioc-in-a-halt cancel-reasons "
    "unfilled-in-cross peg-adrift"
)
def heeds_only_cancels_that_it_asked_for(client):
    def drop_unless_asked_for(message):
        has_asked = any(request_type == "X" for request_type, _ in client.entry.unanswered)
        return message if has_asked else None

    on_replies(client, "C", drop_unless_asked_for)


@caught_by(
    "rejected-order throttle breaker-level-3 reject-reasons limit-order-protection listed-elsewhere"
)
def counts_an_order_as_open_once_sent(client):
    open_orders_when_sent(client)


@caught_by(
    "modify broken-trade self-match self-match-2025 priority-update break-reasons "
    "short-sale-follows"
)
def knows_only_the_common_replies(client):
    on_replies(client, "MBDT", lambda message: None)


@caught_by("repriced-on-entry halt-cross-fill ipo-launch sweep price-to-comply")
def takes_its_limit_for_the_price(client):
    on_replies(
        client, "AE", lambda message: replace(message, price=order_of(client, message).terms.price)
    )


@caught_by("cancel-pending cancel-reject held-cancel")
def takes_any_answer_to_a_cancel_for_a_cancel(client):
    on_replies(client, "PI", lambda message: setattr(order_of(client, message), "open", 0))


@caught_by("luld-pause circuit-breaker hybrid-close liquidity-flags second-halt")
def knows_only_continuous_liquidity_flags(client):
    on_replies(client, "E", lambda message: message if message.liquidity_flag in "AR" else None)


@caught_by("orders-while-halted")
def assumes_a_fill_when_it_bids_higher(client):
    on_replies(
        client,
        "A",
        lambda message: (
            replace(message, order_state="D") if len(client.entry.blotter.orders) > 1 else message
        ),
    )


def with_changed_fields(message, names, change):
    """Return a message with `change` applied to those of the named fields that it has."""
    return replace(
        message,
        **{name: change(getattr(message, name)) for name in names if hasattr(message, name)},
    )


@caught_by("dead-on-arrival dead-replacement")
def takes_no_notice_of_the_order_state(client):
    on_replies(client, "AU", lambda message: replace(message, order_state="L"))


@caught_by("accepted-on-other-terms")
def takes_its_own_size_for_the_accepted_one(client):
    on_replies(
        client,
        "A",
        lambda message: replace(message, quantity=order_of(client, message).terms.shares),
    )


@caught_by("restated trade-correction later-reply-type later-feed-type")
def crashes_on_a_rare_message(client):
    def crash(message):
        if not isinstance(message, itch.StockDirectory):
            raise NotImplementedError(message.type)
        return message

    on_replies(client, "RFeYzaZq", crash)


@caught_by("reference-price-fill")
def knows_only_one_kind_of_fill(client):
    on_replies(client, "G", lambda message: None)


@caught_by("self-match-oldest")
def takes_off_only_what_would_have_traded(client):
    on_replies(
        client, "D", lambda message: replace(message, decrement_shares=message.quantity_prevented)
    )


@caught_by("wide-match-numbers wide-references whole-day.itch whole-day.glimpse trading-day")
def keeps_32_bits_of_a_number(client):
    names = "match_number", "order_reference"
    on_replies(
        client, "AEBDX", lambda message: with_changed_fields(message, names, lambda n: n % 2**32)
    )


@caught_by("wide-match-numbers wide-references")
def keeps_numbers_in_doubles(client):
    names = "match_number", "order_reference"
    on_replies(
        client,
        "AEBDX",
        lambda message: with_changed_fields(message, names, lambda n: int(float(n))),
    )


@caught_by("high-user-ref-num")
def reads_a_user_ref_num_as_signed(client):
    def as_signed(number):
        return number - 2**32 if number >= 2**31 else number

    names = "user_ref_num", "next_user_ref_num"
    on_replies(client, "AQ", lambda message: with_changed_fields(message, names, as_signed))


@caught_by("large-sizes large-displayed-sizes whole-day.mold")
def keeps_16_bits_of_a_size(client):
    on_replies(
        client,
        "AE",
        lambda message: with_changed_fields(message, ("quantity", "shares"), lambda n: n % 2**16),
    )


@caught_by("awkward-prices half-cent awkward-feed-prices half-cent-close half-cent-noii")
def keeps_whole_cents(client):
    on_replies(
        client,
        "AETPQ",
        lambda message: with_changed_fields(message, ["price"], lambda n: n - n % 100),
    )


@caught_by("long-symbols long-feed-symbols")
def keeps_seven_letters_of_a_symbol(client):
    on_requests(
        client, lambda message: with_changed_fields(message, ["symbol"], lambda text: text[:7])
    )
    on_replies(
        client,
        "RAHY",
        lambda message: with_changed_fields(message, ["stock"], lambda text: text[:7]),
    )


@caught_by("breaks-across-a-chain")
def forgets_the_earlier_names_of_an_order(client):
    on_replies(
        client,
        "B",
        lambda message: message if order_of(client, message).name in order_names(message) else None,
    )


@caught_by("break-after-done")
def forgets_an_order_once_it_is_done(client):
    on_replies(client, "B", lambda message: message if order_of(client, message).open else None)


@caught_by("many-fills")
def remembers_only_the_latest_fills(client):
    on_replies(
        client,
        "B",
        lambda message: message if len(order_of(client, message).fills) < 1000 else None,
    )


@caught_by("restart-after-a-reject")
def numbers_on_from_the_last_accepted_order(client):
    on_replies(
        client,
        "JQ",
        lambda message: with_changed_fields(
            message, ["user_ref_num", "next_user_ref_num"], lambda _: 0
        ),
    )


@caught_by("self-trade")
def takes_one_fill_for_each_match_number(client):
    seen = set()

    def drop_if_seen(message):
        if message.match_number in seen:
            return None
        seen.add(message.match_number)
        return message

    on_replies(client, "E", drop_if_seen)


@caught_by("replace-keeps-terms seeded-trading")
def replaces_as_a_plain_day_order(client):
    def replace_as_plain(original, old_name, name, terms):
        return original(old_name, name, terms._replace(time_in_force="day", display="visible"))

    wrap(client.entry.requests, "replace", replace_as_plain)


@caught_by("replace-keeps-terms")
def drops_a_peg_in_a_replace(client):
    def replace_without_peg(original, old_name, name, terms):
        return original(old_name, name, terms._replace(peg=None))

    wrap(client.entry.requests, "replace", replace_without_peg)


@caught_by("enter-cancel")
def sweeps_unasked(client):
    on_requests(
        client, lambda message: with_changed_fields(message, ["intermarket_sweep"], lambda _: "Y")
    )


@caught_by("enter-cancel.ouch50")
def asks_for_post_only_unasked(client):
    on_requests(client, lambda message: replace(message, appendage=ouch50.options(post_only="P")))


@caught_by("own-order-on-the-feed")
def counts_its_fill_again_from_the_feed(client):
    def count(message):
        if isinstance(message, itch.FeedMessage):
            client.entry.blotter.positions[client.feed.books.symbol(message.stock_locate)] += (
                message.shares
            )
        return message

    on_replies(client, "E", count)

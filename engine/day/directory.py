"""Lists a security, at the start of the day or during it."""

from ..errors import RefusedError
from ..events import Listed, ShortSaleStateChanged, StateChanged
from ..halts.limit_state import BandMonitor
from ..halts.reopenings import halt_for_breaker
from ..launches.capital_raise import CapitalRaise
from ..launches.etp import EtpLaunch
from ..launches.ipo import Ipo
from ..launches.ipo_2013 import Ipo2013
from ..launches.ipo_pre_2013 import IpoPre2013
from ..launches.launch import Launch
from ..listing import Listing
from ..market import Market
from ..rules import Era, Rules
from ..stock import Stock
from ..times import Time, format_time
from .opening import arm_protections_and_run_held_changes

IPOS: dict[Era, type[Launch]] = {"2025": Ipo, "2013": Ipo2013, "pre-2013": IpoPre2013}
NEWER_LAUNCHES: dict[str | None, type[Launch]] = {"etp": EtpLaunch, "direct-raise": CapitalRaise}


def check_listing(listing: Listing, rules: Rules, now: Time) -> None:
    """Raise `RefusedError` if these rules or the time of day rule out the listing's launch."""
    if listing.launch in NEWER_LAUNCHES and rules.era != "2025":
        raise RefusedError(
            f"launch = {listing.launch!r} does not exist under the {rules.era} rules"
        )
    if listing.launch == "etp" and max(now, listing.orders_from or 0) >= rules.market_open:
        raise RefusedError(
            "launch = 'etp' needs its order window to open before "
            f"{format_time(rules.market_open)}, "
            f"not at {format_time(max(now, listing.orders_from or 0))}"
        )
    if listing.quote_at is not None and listing.quote_at < max(now, rules.system_open):
        earliest = format_time(max(now, rules.system_open))
        raise RefusedError(f"quote_at = {format_time(listing.quote_at)} is before {earliest}")
    if listing.quote_at is not None and listing.quote_at >= rules.system_close:
        raise RefusedError(f"quote_at = {format_time(listing.quote_at)} is after system hours")


def add_stock(market: Market, listing: Listing) -> Stock:
    """Create the stock and give it a locate, and a monitor if it has LULD bands. Emit nothing."""
    stock = market.stocks[listing.symbol] = Stock(listing, market.next_locate())
    if listing.luld_tier:
        stock.monitors.append(BandMonitor(market, stock))
    return stock


def announce(market: Market, stocks: list[Stock]) -> None:
    """Publish the stocks' directory entries, trading states and short sale states.

    A stock that gets no trading state here is halted: it awaits its launch, or a breaker is in
    force.
    """
    market.events += [Listed(stock) for stock in stocks]
    if market.now >= market.breaker_ends:
        market.events += [
            StateChanged(stock, "trading") for stock in stocks if not stock.listing.launch
        ]
    market.events += [ShortSaleStateChanged(stock, "none") for stock in stocks]


def open_for_orders(market: Market, stock: Stock) -> None:
    """Bring a stock into system hours: trading, stopped by a breaker, or awaiting its launch."""
    listing = stock.listing
    if market.phase != "pre_market":
        arm_protections_and_run_held_changes(market, stock)
    if market.breaker_level == 3 or (market.now < market.breaker_ends and not listing.launch):
        halt_for_breaker(market, stock)
    elif listing.launch:
        launch_price = listing.launch_price or listing.range_low
        assert launch_price
        launch_class = NEWER_LAUNCHES.get(listing.launch, IPOS[market.rules.era])
        launch_class(market, stock, launch_price).set_up()
    stock.settle()

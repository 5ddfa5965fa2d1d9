"""Every number that a rule fixes, in one table."""

from msgspec import Struct

from .prices import CENT, DOLLAR, Price
from .times import MINUTE, SECOND, Time, at


class Rules(Struct, frozen=True, kw_only=True):
    # The day
    first_message: Time = at(3)  # Our choice: Nasdaq's comes a few minutes later, at no set time.
    system_open: Time = at(4)
    market_open: Time = at(9, 30)
    market_close: Time = at(16)
    system_close: Time = at(20)
    last_message: Time = at(20, 5)

    # Rule 4753: the Halt Cross
    noii_interval: Time = SECOND

    # Rule 4120(c)(7): reopening a halt
    display_only_period: Time = 5 * MINUTE
    extension_period: Time = 5 * MINUTE
    collar_percent: int = 10
    third_period_collar_percent: int = 20
    collar_floor: Price = DOLLAR
    low_price_collar_floor: Price = 50 * CENT
    low_price_max: Price = DOLLAR

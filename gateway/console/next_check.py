"""When a stopped stock's fate is next decided, if nobody does anything."""

from ...engine.halts.collared import CollaredHalt
from ...engine.halts.halt import Halt
from ...engine.launches.etp import EtpLaunch
from ...engine.launches.ipo_2013 import Ipo2013
from ...engine.launches.ipo_pre_2013 import IpoPre2013
from ...engine.launches.launch import Launch
from ...engine.times import Time


def next_check(halt: Halt) -> Time | None:
    due = halt.rules.market_close if is_bound_for_the_close(halt) else own_check(halt)
    return due if due and halt.market.now < due < halt.rules.system_close else None


def is_bound_for_the_close(halt: Halt) -> bool:
    if halt.closes:
        return True
    due = own_check(halt) if isinstance(halt, CollaredHalt) else None
    return due is not None and halt.market.now < halt.rules.cutoffs("close").cancels <= due


def own_check(halt: Halt) -> Time | None:
    """By its own procedure, whatever the time of day."""
    if halt.state == "halted":
        return halt.quote_at if isinstance(halt, Launch) else None
    if isinstance(halt, Launch) and not (halt.pre_launch or isinstance(halt, IpoPre2013)):
        return halt.period_ends  # Nothing holds up the end of this one.
    if halt.is_recorded or halt.held or halt.stock.operational_halt or halt.noii_due is None:
        return None
    earliest = _earliest(halt)
    if earliest is None:
        return None
    wait = max(earliest, halt.market.breaker_ends, halt.noii_due) - halt.noii_due
    return halt.noii_due + wait + -wait % halt.rules.noii_interval  # Each check follows a NOII.


def _earliest(halt: Halt) -> Time | None:
    now = halt.market.now
    if isinstance(halt, EtpLaunch):
        is_stuck = now >= halt.checks_run_from and halt.clearing().market_shares_left
        return None if is_stuck else halt.checks_run_from
    if isinstance(halt, Ipo2013):
        return now if halt.is_ready and not halt.order_imbalance() else None
    if isinstance(halt, CollaredHalt) and halt.collars and halt.collars.extension >= 2:
        return now if halt.is_balanced() else halt.period_ends
    return halt.period_ends

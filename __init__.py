"""A Nasdaq-style exchange emulator with halts, launches and crosses on demand.

`run_exchange` starts an exchange for blocking code, and `open_exchange` starts one on Trio.
`open_client` connects the reference broker client to any running exchange:

    with haltcross.run_exchange() as exchange:
        order = exchange.client("ALICE").enter("buy", 100, "ABC", "99.50")
        exchange.order("ABC", "sell", 100, "99.50")
        assert order.filled == 100
"""

# Each name is imported when it is first used, since the command line and the pytest plugin
# import this package at every start. Type checkers and editors read the imports below.

import typing as _typing

if _typing.TYPE_CHECKING:
    from .engine.errors import CommandError
    from .gateway.endpoints import Endpoints
    from .tools.blocking import BlockingClient, BlockingExchange, run_exchange
    from .tools.client.blotter import DollarFill, Order
    from .tools.client.client import Client, open_client
    from .tools.client.feed_book import DollarCollars, DollarNoii, FeedBook
    from .tools.client.unit_check import PriceUnitWarning
    from .tools.embedded import EmbeddedExchange, open_exchange

    __version__: str

__all__ = [
    "BlockingClient",
    "BlockingExchange",
    "Client",
    "CommandError",
    "DollarCollars",
    "DollarFill",
    "DollarNoii",
    "EmbeddedExchange",
    "Endpoints",
    "FeedBook",
    "Order",
    "PriceUnitWarning",
    "__version__",
    "open_client",
    "open_exchange",
    "run_exchange",
]

_MODULE_OF = {
    "BlockingClient": ".tools.blocking",
    "BlockingExchange": ".tools.blocking",
    "Client": ".tools.client.client",
    "CommandError": ".engine.errors",
    "DollarCollars": ".tools.client.feed_book",
    "DollarFill": ".tools.client.blotter",
    "DollarNoii": ".tools.client.feed_book",
    "EmbeddedExchange": ".tools.embedded",
    "Endpoints": ".gateway.endpoints",
    "FeedBook": ".tools.client.feed_book",
    "Order": ".tools.client.blotter",
    "PriceUnitWarning": ".tools.client.unit_check",
    "open_client": ".tools.client.client",
    "open_exchange": ".tools.embedded",
    "run_exchange": ".tools.blocking",
}


def _installed_version() -> str:
    """Return the version in the package's metadata, which comes from pyproject.toml."""
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version("haltcross")
    except PackageNotFoundError:  # A source folder on the path, which was never installed
        return "0+unknown"


def _load_public_name(name: str) -> object:
    """Import one of the names in `__all__`, keep it in this module, and return it."""
    from importlib import import_module

    if name == "__version__":
        value = _installed_version()
    elif name in _MODULE_OF:
        value = getattr(import_module(_MODULE_OF[name], __name__), name)
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    """List the public names, whether or not they have been imported yet."""
    special_names = [name for name in globals() if name.startswith("__")]
    return sorted({*__all__, *special_names})


if not _typing.TYPE_CHECKING:  # A type checker that saw `__getattr__` would accept any name.
    __getattr__ = _load_public_name

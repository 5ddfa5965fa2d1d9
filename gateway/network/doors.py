from .acceptor import SHORTAGE as SHORTAGE, Acceptor as Doors  # noqa  # fmt: skip  # TEMPORARY

__all__ = ["SHORTAGE", "Doors"]

from .recent_messages import SEARCHED_MAX, RecentMessages as Tail  # noqa  # fmt: skip  # TEMPORARY

__all__ = ["SEARCHED_MAX", "Tail"]

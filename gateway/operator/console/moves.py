from .offered_commands import next_check, stock_commands as stock_moves, why_not_trading as why  # noqa  # fmt: skip  # TEMPORARY

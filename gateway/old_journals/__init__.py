"""Everything that exists only to open the journals of earlier releases.

| Module | Keeps this as it was |
|---|---|
| `scenarios` | The scenario that a journal was kept for |
| `symbols` | The symbols that a list or a capture gave that scenario |
| `house_orders` | The number and the time in force of each house order |
| `trade_finder` | The trade that a stored `break_trade` names |
"""

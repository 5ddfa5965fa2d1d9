"""Fuzzing a client with malformed and odd input, which the real gateway cannot be made to send.

So `raw_exchange.py` stands in for the gateway here, on the harness's ports. Start at `target.py`.
"""

"""What `certify` and `fuzz` share to run a user's program against a market and judge it.

Start at `client_harness.py`.
"""

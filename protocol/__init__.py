"""Bytes to messages and back: layouts and session state machines. No I/O."""

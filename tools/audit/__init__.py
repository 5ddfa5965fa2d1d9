"""Checks an ITCH feed against the rules. It shares no arithmetic with the engine."""

"""Captures and the exchange: recording one, replaying one, and trading inside one."""

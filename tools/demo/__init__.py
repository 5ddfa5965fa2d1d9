"""Plays a scenario over real sockets and tells its story from the bytes received."""

"""`haltcross demo`: plays a scenario over real sockets, and narrates the bytes received."""

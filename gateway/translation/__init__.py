"""Between bytes and the engine: requests become orders, and events become OUCH and ITCH."""

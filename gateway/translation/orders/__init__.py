"""Order ports: OUCH requests into the engine, and its events back out."""

"""Commands in, events out: the book, the crosses, halts and the trading day. No I/O."""

"""Playing the exchange to a user's client, byte by byte."""

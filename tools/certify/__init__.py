"""Certifying a broker's client. The suite is ours, not Nasdaq's."""

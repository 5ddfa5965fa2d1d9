"""The trading day: its timeline, its listings, the open and the close."""

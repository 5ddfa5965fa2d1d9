"""The commands that read a capture: `decode`, `audit`, `report` and `replay`."""

"""What can be asked for: scenarios, commands and faults, and how they are read."""

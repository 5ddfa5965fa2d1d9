"""What `certify` and `fuzz` share: the user's program, a fair clock, and the reports' parts."""

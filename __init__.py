"""A Nasdaq-style exchange emulator with halts, launches and crosses on demand."""

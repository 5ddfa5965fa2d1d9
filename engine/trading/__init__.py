"""An order's life: checks, entry, matching, changes and cancels."""

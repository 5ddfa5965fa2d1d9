"""Protocol fuzzing in both directions."""

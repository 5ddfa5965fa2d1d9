"""Cases as they are written, and as they are drawn for a run."""

"""The journal: every input, kept so that a session outlives its process."""

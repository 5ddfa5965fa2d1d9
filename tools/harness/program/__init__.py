"""The user's program: starting it, prompting it, and telling how it ended."""

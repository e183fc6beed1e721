"""The two networks: what they are shown, running them, and their weights."""

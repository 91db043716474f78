"""A campaign: its file, the sharing of its work, the run loop and the store."""

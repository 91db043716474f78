"""The team of ranks, and requests to stop it."""

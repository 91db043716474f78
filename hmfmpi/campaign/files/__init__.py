"""Reads a user's tables and particles, as people and programs save them. What is in doubt is refused, not guessed."""

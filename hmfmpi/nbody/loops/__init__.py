"""The compiled loops of the observers that must look often: each steps, looks, and steps again."""

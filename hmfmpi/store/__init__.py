"""A campaign's folder: its lock, its checkpoints, their checksums and their format versions."""

"""What users write: TOML and its keys, columns of numbers, and their own Python."""

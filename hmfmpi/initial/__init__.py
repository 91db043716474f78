"""Initial conditions: each draws a realisation's particles, and supplies the theory that fits it."""

"""All that exists only because an earlier release promised it. Nothing new belongs here, and nothing is taken away."""

"""From stored samples to results: reductions, the bootstrap, the comparison with theory, and figures."""

"""Steady magnetised states of the HMF model, in standard units: orbits, response, and relaxation at order 1/N."""

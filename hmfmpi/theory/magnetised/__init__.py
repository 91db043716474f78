"""Magnetised states, in standard units.

A steady `cluster` has its `well`, its `orbits`, its response, and its relaxation at order 1/N (`balescu_lenard`).
`lynden_bell`, `core_halo` and `rearrangement` predict where an unsteady state settles.
"""

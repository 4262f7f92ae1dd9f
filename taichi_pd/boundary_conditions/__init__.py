"""Constraints, loads, initial values and probes, placed on the nodes."""

"""Validated scene to nodes and bonds, in NumPy."""

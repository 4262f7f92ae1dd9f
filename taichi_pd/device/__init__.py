"""Nodes and bonds in Taichi arrays, and every kernel that works on them."""

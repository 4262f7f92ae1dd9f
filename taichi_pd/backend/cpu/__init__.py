"""Machine code for a CPU, from a kernel that Taichi has read and checked (see docs/architecture.md).

Taichi's own code for a CPU takes one node at a time. This takes a block of them, with a node in each lane of a vector.
"""

"""From geometry to nodes and bonds, with their materials and weights."""

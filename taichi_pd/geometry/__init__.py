"""The space that bodies fill, and the cracks in it. Nothing here knows of nodes or bonds."""

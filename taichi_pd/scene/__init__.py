"""Scene file to validated scene, in SI."""

"""The run folder, and pictures of it."""

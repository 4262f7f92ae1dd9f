"""The plugin interface: what a law is, how it is found, and how it is tested."""

"""The bundled laws. They use the public plugin interface and nothing else."""

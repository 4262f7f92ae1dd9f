"""Finding where surfaces touch, on the host. `kernels/contact_forces.py` turns what is found into forces."""

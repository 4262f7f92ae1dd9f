"""Joins geometry, discretisation and boundary conditions into one model, and checks it."""

"""The solvers: they launch kernels and keep the energy ledger."""

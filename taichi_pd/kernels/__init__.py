"""The kernels, and `System`, which holds a model on the device and launches them."""

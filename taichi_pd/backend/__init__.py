"""Starting Taichi, its arrays, and compiling and launching kernels. Every use of Taichi's internals is here."""

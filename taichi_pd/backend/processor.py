"""Fitting the work to the CPU at hand."""

from functools import cache

import numpy as np

_AVX_512 = {"AVX512F", "AVX512_SKX", "X86_V4"}  # NumPy's names for it, in its several releases


@cache
def vector_bytes() -> int:
    """The width of its vector registers, or of two of them if that is under 32."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    return 64 if _AVX_512 & {*extensions.get("baseline", ()), *extensions.get("found", ())} else 32

"""How much input is accepted. docs/files.md states these limits to users."""

SCENE_BYTES = 2**20
TABLE_BYTES = 2**29
MESH_BYTES = 2**31
INCLUDES = 10_000  # files, for one mesh
NESTING = 16
STEPS = 10**8
BONDS_PER_NODE = 5000
BAR_POINTS = 200_000  # of one entry under reinforcement
MATERIALS = 32
AGGREGATES = 200_000
SWEEP_CASES = 100_000
MAGNITUDE = 1e30  # of any number, so that products of a few stay finite
ARRAY_ITEMS = 2**31 - 1  # Taichi indexes with 32 bits


def describe_bytes(count: float) -> str:
    for size, name in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB")):
        if count >= size:
            return f"{count / size:.3g} {name}"
    return f"{count / 1e3:.3g} kB"

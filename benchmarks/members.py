"""Reinforced beams in four-point bending, from a row of a table of tests. Lengths are in mm and stresses in MPa.

The comparisons run these on earlier commits too. So they use the blended law, and not `taichi-pd build`.
"""

import math
from typing import Any

Keys = dict[str, Any]
_STEEL = {"youngs_modulus": 200e9, "hardening_modulus": 2e9}


def concrete(strength: float, crushes: bool) -> Keys:
    """The fib Model Code 2010's estimates from the mean cylinder strength. Crushing takes 250 times G_F."""
    tensile = 0.3 * (strength - 8) ** (2 / 3) if strength <= 58 else 2.12 * math.log(1 + strength / 10)
    toughness = 73 * strength**0.18
    return {
        "law": "blended",
        "youngs_modulus": 21.5e9 * (strength / 10) ** (1 / 3),
        "poissons_ratio": 0.2,
        "density": 2400,
        "tensile_strength": tensile * 1e6,
        "fracture_energy": toughness,
        "envelope": "trilinear",
    } | ({"compression": {"strength": strength * 1e6, "fracture_energy": 250 * toughness}} if crushes else {})


def half_beam(row: dict[str, float], crushes: bool = True, nodes: int = 24, **of_bars: Any) -> Keys:
    """It is loaded until the ram has moved by 2.5% of the shear span. What the row leaves out is assumed."""
    d, width, span = row["d_mm"], row["b_mm"], row["a_mm"]
    depth = row.get("h_mm") or d + min(max(0.14 * d, 25), 70)
    spacing = depth / nodes
    top, bottom = (spacing * max(round(row.get(f"{at}_plate_mm", 0.3 * d) / spacing), 2) for at in ("top", "bottom"))
    ram = spacing * round(d / 2 / spacing) + top / 2
    support = spacing * round((ram + span - bottom / 2) / spacing) + bottom / 2
    length, plate = support + bottom / 2 + spacing * round(0.6 * d / spacing), 3 * spacing

    def bars(start: list[float], end: list[float], area: float, strength: float) -> Keys:
        return _STEEL | {"line": [start, end], "area": area * 1e-6, "yield_strength": strength * 1e6} | of_bars

    area = row.get("As_mm2") or row["rho_l"] * width * d
    steel = {"main": bars([0, depth - d], [length, depth - d], area, row.get("fy_MPa", 550))}
    pitch = depth / 4
    for k in range(int(length / pitch) if row.get("rho_v") else 0):
        x, area = (k + 0.5) * pitch, row["rho_v"] * width * pitch
        steel[f"stirrup {k}"] = bars([x, spacing], [x, depth - spacing], area, row["fyv_MPa"])
    for k in range(1, 4 if row.get("rho_h") else 0):
        y, area = depth - d + k * d / 4, row["rho_h"] * width * d / 3
        steel[f"web {k}"] = bars([0, y], [length, y], area, row["fyh_MPa"])
    return {
        "units": {"length": "mm"},
        "model": {"dimension": 2, "thickness": width, "spacing": spacing},
        "materials": {
            "concrete": concrete(row["fc_MPa"], crushes),
            "plate": {"law": "elastic", "youngs_modulus": 200e9, "poissons_ratio": 0.3, "density": 7850},
        },
        "bodies": {
            "beam": {"material": "concrete", "shape": {"box": [[0, 0], [length, depth]]}},
            "top": {"material": "plate", "shape": {"box": [[ram - top / 2, depth], [ram + top / 2, depth + plate]]}},
            "low": {"material": "plate", "shape": {"box": [[support - bottom / 2, -plate], [support + bottom / 2, 0]]}},
        },
        "reinforcement": steel,
        "constraints": {
            "middle": {"on": {"box": [[0, 0], [0.6 * spacing, depth]]}, "x": 0},
            "support": {"on": {"point": [support, -plate / 2]}, "y": 0},
            "ram": {"on": {"point": [ram, depth + plate / 2]}, "y": {"time": [0, 1], "value": [0, -0.025 * span]}},
        },
        "solver": {"kind": "quasi-static", "steps": 80},
        "probes": {"load": {"reaction": "ram", "direction": [0, -1]}},
        "output": {"fields_every": 0},
    }

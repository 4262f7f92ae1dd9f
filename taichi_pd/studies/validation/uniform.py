"""Plain specimens: do they have the modulus, fracture energy and strength that the scene states?"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...output.plots import new_figure
from ...output.results import Results
from .report import Cases, Finding, Runs, Study

# Young's modulus, strength, fracture energy and horizon, in SI.
_MATERIALS = {"concrete": (33.89e9, 3.39e6, 116.15, 6e-3), "glass": (70e9, 40e6, 10.0, 0.15e-3)}
_STEPS, _LAST = 60, 1.2  # to this many times the strain at the strength
_WIDTH, _LENGTH = 16, 10  # in horizons


def _specimen(material: str, ratio: int, strain: float | None, steps: int = 1) -> dict[str, Any]:
    """Stretched between frictionless grips; or, with no `strain`, parted cleanly along its middle."""
    modulus, strength, toughness, horizon = _MATERIALS[material]
    x, y, spacing = _LENGTH * horizon / 2, _WIDTH * horizon / 2, horizon / ratio
    law = {
        "law": "blended",
        "youngs_modulus": modulus,
        "density": 2500,
        "tensile_strength": strength,
        "fracture_energy": toughness,
    }
    scene: dict[str, Any] = {
        "model": {"dimension": 2, "thickness": 1, "spacing": spacing, "horizon": horizon},
        "materials": {material: law},
        "bodies": {"specimen": {"material": material, "shape": {"box": [[-x, -y], [x, y]]}}},
        "output": {"fields_every": 0},
    }
    if strain is None:
        parted = {"on": {"box": [[0, -y], [x, y]]}, "displacement": [100 * toughness / strength, 0]}
        return scene | {"initial": {"half": parted}, "solver": {"kind": "dynamic", "steps": 1}}
    # Each column of a grip moves as it would in a uniform strain, so that the grips disturb nothing.
    columns = [side * (x - (k + 0.5) * spacing) for side in (-1, 1) for k in range(2 * ratio)]
    grips = {
        f"grip {k}": {"on": {"box": [[at, -y], [at, y]]}, "x": {"rate": strain * at}} for k, at in enumerate(columns)
    }
    forces = {f"force {k}": {"reaction": f"grip {k}", "direction": [1, 0]} for k in range(2 * ratio, 4 * ratio)}
    return scene | {"constraints": grips, "probes": forces, "solver": {"kind": "quasi-static", "steps": steps}}


def _stress(run: Results, material: str) -> np.ndarray:
    return np.asarray(sum(run.history[name] for name in run.summary["probes"]) / (_WIDTH * _MATERIALS[material][3]))


def _last_strain(material: str) -> float:
    modulus, strength, *_ = _MATERIALS[material]
    return _LAST * strength / modulus


def _tension_cases(quick: bool) -> Cases:
    cases: Cases = {}
    for material in _MATERIALS:
        for ratio in (2,) if quick else (2, 3, 4, 5, 6):
            cases[f"{material}, m = {ratio}"] = _specimen(material, ratio, _last_strain(material), _STEPS), {}
            cases[f"{material}, m = {ratio}, parted"] = _specimen(material, ratio, None), {}
    return cases


def _tension_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, panels = new_figure(2)
    findings = []
    for axes, (material, (modulus, strength, toughness, horizon)) in zip(panels, _MATERIALS.items(), strict=True):
        for label in (label for label in runs if label.startswith(material) and not label.endswith("parted")):
            stress, strain = _stress(runs[label], material), runs[label].history["time"] * _last_strain(material)
            axes.plot(strain * 1e3, stress / 1e6, lw=1.3, label=label.split(", ")[1])
            parted = runs[f"{label}, parted"].history["energy_dissipated"][0] / (_WIDTH * horizon)
            measured = {
                "modulus": (stress[1] / strain[1] / modulus, 1),
                "fracture energy": (parted / toughness, 2),
                "strength": (stress.max() / strength, 3),
            }
            for name, (ratio, allowed) in measured.items():
                findings.append(
                    Finding(f"error in {name}, {label} (%)", 100 * (ratio - 1), f"0 ± {allowed}", -allowed, allowed)
                )
        axes.axhline(strength / 1e6, color="0.4", lw=1, ls=":")
        axes.set(xlabel="strain (‰)", ylabel="stress (MPa)", title=material)
        axes.legend(frameon=False, fontsize="small")
    return figure, findings


STUDIES = {"uniform": Study(_tension_cases, _tension_report)}

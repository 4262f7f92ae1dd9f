"""Warnings for scenes that the grid is too coarse to get right. The figures come from docs/validation.md."""

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..discretisation.grid import Grid, exposed_faces
from ..discretisation.material_map import MaterialMap
from ..discretisation.nodes import Nodes
from ..errors import Warnings
from ..geometry.faces import find_faces
from ..geometry.solids import Solid
from ..law.node_interface import bond_law_of
from ..scene.schema import SceneKeys

_BEARABLE = 0.03  # error in stiffness
_BEARABLE_VOLUME = 0.005
_FEWEST_FOR_CRACKS = 5  # horizons through a part that cracks
_LONGEST_HORIZON = 0.5  # of the material's length E G_F / ft²
_DEAD_SKIN = 0.2  # spacings of a sloping surface's steps carry nothing
_IN_TORSION = 1.4  # times as much is lost, since the surface then carries the most


def accuracy_warnings(
    scene: SceneKeys, solids: list[Solid], nodes: Nodes, grid: Grid | None, materials: MaterialMap, held: Mask
) -> Warnings:
    """`held` is by axis and node."""
    if scene.model.rules.paper:  # that formulation is kept for its published numbers, whatever they are
        return
    yield from _long_horizons(scene, materials)
    if grid:
        yield from _thin_parts(scene, solids, nodes, grid, materials, held)
        yield from _sloping_surfaces(scene, solids, nodes, grid)
        yield from _missed_sides(scene, solids, nodes, grid)


def _finer(spacing: float) -> str:
    digit = 10 ** np.floor(np.log10(spacing) - 1)  # round down, to two of them
    return f"Make model.spacing {np.floor(spacing / digit + 1e-9) * digit * 1e3:.3g} mm or less."


def _is_twisted(scene: SceneKeys) -> bool:
    """Whether it may be."""
    turning = (schedule != 0 for key, schedule in scene.schedules() if ".rotation[" in key or key.endswith(".moment"))
    return scene.model.dimension == 3 and any(turning)


def _per_body(nodes: Nodes, solids: list[Solid], values: np.ndarray, node: Ints | slice = slice(None)) -> Floats:
    return nodes.domain.sum_by(nodes.body[node], len(solids), values)


def _long_horizons(scene: SceneKeys, materials: MaterialMap) -> Warnings:
    rules = scene.model.rules
    for name in materials.nonlinear:
        law = bond_law_of(scene.materials[name])
        strength, toughness = getattr(law, "tensile_strength", None), getattr(law, "fracture_energy", None)
        if not (isinstance(strength, float) and isinstance(toughness, float) and strength * toughness > 0):
            continue
        length = law.youngs_modulus * toughness / strength**2
        if (ratio := rules.horizon / length) > _LONGEST_HORIZON:
            cause = f"the horizon is {ratio:.2g} times its characteristic length E G_F/ft², {length * 1e3:.3g} mm"
            effect = f"so a crack's process zone is not resolved. Peak loads may be {0.01 + 0.055 * ratio:.0%} off"
            yield f"materials.{name}", f"{cause}, {effect}. {_finer(rules.spacing * _LONGEST_HORIZON / ratio)}"


def _thin_parts(
    scene: SceneKeys, solids: list[Solid], nodes: Nodes, grid: Grid, materials: MaterialMap, held: Mask
) -> Warnings:
    """A part is thin if much of it has few nodes from surface to surface, and it is long enough and free to bend."""
    rules, ratio = scene.model.rules, scene.model.rules.horizon / scene.model.spacing
    cracking = np.array([name in materials.nonlinear for name in scene.materials])[materials.material]
    yielding = np.array([name in materials.yielding for name in scene.materials])[materials.material]
    fewest = int(np.ceil(_FEWEST_FOR_CRACKS * int(ratio)))
    runs = _runs(nodes, grid, rules.spacing, fewest)
    depth = runs.min(axis=0)
    bending = 0.12 * (ratio / depth) ** 2 * np.maximum(ratio / depth / 0.85, 1) ** 2  # fits the cantilevers
    verb, bending = ("twist", 5 * bending) if _is_twisted(scene) else ("bend", bending)  # and the shafts
    too_soft, too_strong = bending > 1.1 * _BEARABLE, (depth < fewest) & (cracking | yielding)
    can_bend = ((runs == depth) & ~held).any(axis=0)
    thin = (too_soft | too_strong) & (runs.max(axis=0) >= np.minimum(3 * depth, fewest)) & can_bend
    sizes, counts, *sums = (
        _per_body(nodes, solids, values * 1.0)
        for values in (
            np.ones(len(nodes)),
            thin,
            thin * depth,
            thin * bending,
            thin & too_strong & cracking,
            thin & too_strong & yielding,
        )
    )
    for number in np.flatnonzero(counts > 0.3 * sizes):
        through, error, cracks, yields = (float(total[number] / counts[number]) for total in sums)
        if counts[number] < 2 * through**rules.dimension:
            continue
        problem = f"has only {through:.0f} node{'s' * (round(through) > 1)} through its thickness."
        if error > _BEARABLE:
            problem += f" It cannot {verb} properly." if error > 1 else f" It will {verb} about {error:.0%} too much."
        if cracks > 0.5:
            problem += f" Its peak load in bending may be {0.25 * ratio / through:.0%} off."
        if yields > 0.5:
            problem += f" A plastic hinge at a clamp may be {0.83 * ratio / through:.0%} too strong."
        needed = fewest if max(cracks, yields) > 0.5 else np.ceil((1.95 if verb == "bend" else 4.5) * ratio)
        yield f"bodies.{solids[number].name}", f"{problem} {_finer(rules.spacing * through / needed)}"


def _runs(nodes: Nodes, grid: Grid, spacing: float, most: int) -> Ints:
    """By axis and node, how many nodes stand in an unbroken line with it, up to `most`."""
    domain, runs = nodes.domain, []
    filled = domain.spread(np.ones(len(nodes), bool), False)
    to_plane = nodes.symmetry.height(nodes.position).T
    for axis, stride in enumerate(grid.strides):
        counts = {}
        for side in (-1, 1):
            onward, count = filled, np.zeros(len(filled), np.int16)
            for _ in range(most - 1):
                onward = domain.with_halo(filled & np.roll(onward, -side * stride))
                count += onward
            counts[side] = count[domain.cell]
        goes_on = (counts.get(-nodes.symmetry.side[axis], 0) + 1) * spacing > to_plane[axis]  # into its image
        runs.append(np.minimum((1 + counts[-1] + counts[1]) * (1 + goes_on), most))
    return np.array(runs)


def _sloping_surfaces(scene: SceneKeys, solids: list[Solid], nodes: Nodes, grid: Grid) -> Warnings:
    assert grid.faces
    sizes = _per_body(nodes, solids, np.ones(len(nodes)))
    errors = _DEAD_SKIN * _per_body(nodes, solids, grid.faces.tilted, grid.faces.node) / sizes
    errors *= _IN_TORSION if _is_twisted(scene) else 1
    for solid, error, size in zip(solids, errors, sizes, strict=True):
        if error > _BEARABLE and size > 0.1 * sizes.sum():
            problem = f"has few nodes between its sloping or curved surfaces, so it may be {error:.0%} too soft"
            yield f"bodies.{solid.name}", f"{problem}. {_finer(0.9 * solid.spacing * _BEARABLE / error)}"


def _missed_sides(scene: SceneKeys, solids: list[Solid], nodes: Nodes, grid: Grid) -> Warnings:
    """Free surfaces are found exactly, unless corrections are off. One between two materials never is."""
    assert grid.faces
    sizes = _per_body(nodes, solids, np.ones(len(nodes)))
    lacking = np.zeros(len(solids))
    if not scene.model.surface_correction:
        lacking += _per_body(nodes, solids, grid.faces.cells(*nodes.position.shape) - 1)
    if len({solid.body.material for solid in solids}) > 1:
        label = np.unique([solid.body.material for solid in solids], return_inverse=True)[1].astype(np.int16)
        joined = exposed_faces(grid.cells, grid.strides, label[nodes.body]) & ~exposed_faces(grid.cells, grid.strides)
        for number, solid in enumerate(solids):
            own = nodes.body == number
            faces = find_faces([solid], nodes.position[own], joined[own], solids[number + 1 :])
            lacking[number] += nodes.domain.sum((faces.extent - 0.5)[~faces.tilted])
    for solid, size, missing in zip(solids, sizes, lacking, strict=True):
        if abs(error := size / (size + missing) - 1) > _BEARABLE_VOLUME:
            way = "large" if error > 0 else "small"
            problem = f"has sides that miss the grid, so its volume is {abs(error):.1%} too {way}"
            yield f"bodies.{solid.name}.shape", f"{problem}. {_fitting_spacing(solid)}"


def _fitting_spacing(solid: Solid) -> str:
    """The coarsest, no coarser than the present one, whose cell edges come near all sides of the bounding box."""
    sides = solid.geometry.bounds()
    narrowest = np.ptp(sides, axis=0).min()
    for count in np.ceil(narrowest / solid.spacing) + np.arange(200):
        cells = sides / (narrowest / count)
        if np.sum(np.abs(cells - np.rint(cells)) / np.ptp(cells, axis=0)) < 0.8 * _BEARABLE_VOLUME:
            return f"A model.spacing of {narrowest / count * 1e3:.6g} mm fits it."
    return "Move its sides to whole numbers of spacings from the origin."

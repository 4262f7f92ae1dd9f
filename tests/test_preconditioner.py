"""The parts of the preconditioner, against dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from specimens import softening

from taichi_pd import Simulation
from taichi_pd.discretisation.connectivity import components
from taichi_pd.kernels.contribution import Evaluation, Memory
from taichi_pd.kernels.lbfgs_vectors import Products
from taichi_pd.simulation import engine_of
from taichi_pd.solvers.curvature import Curvature
from taichi_pd.solvers.equilibrium import Equilibrium
from taichi_pd.solvers.lbfgs import Lbfgs
from taichi_pd.solvers.preconditioner import Preconditioner, coarse_solver
from taichi_pd.solvers.preconditioner.elimination import eliminate
from taichi_pd.solvers.preconditioner.patch_map import PatchMap

seeds = st.integers(0, 2**31)


@settings(max_examples=30)
@given(seeds, st.integers(1, 60), st.integers(0, 90))
def test_components_are_scipys(seed, count, edges):
    first, second = np.random.default_rng(seed).integers(0, count, (2, edges))
    graph = coo_array((np.ones(edges), (first, second)), shape=(count, count))
    (found, piece), (expected, theirs) = components(count, first, second), connected_components(graph, directed=False)
    assert found == expected and np.array_equal(piece[:, None] == piece, theirs[:, None] == theirs)


@settings(max_examples=20)
@given(seeds, st.integers(0, 150), st.integers(1, 40))
def test_elimination_solves(seed, own, others):
    random = np.random.default_rng(seed)
    root, force = random.normal(size=(own + others, 2 * (own + others))), random.normal(size=own + others)
    matrix = 1e9 * root @ root.T
    factor, rest = eliminate(matrix, own)
    forward = factor @ force[:own]
    beyond = np.linalg.solve(rest, force[own:] + forward[own:])
    motion = np.append(np.append(forward[:own], beyond) @ factor, beyond)
    np.testing.assert_allclose(matrix @ motion, force, atol=1e-9)


@settings(max_examples=20)
@given(seeds, st.integers(1, 5))
def test_directions_are_those_of_the_dense_bfgs_formula(seed, memory):
    random = np.random.default_rng(seed)
    stiffness, inverse = (root @ root.T / 30 for root in random.normal(size=(2, 12, 30)))
    residual, bank, pairs, curvature = random.normal(size=12), np.zeros((2 * memory, 12)), [], Curvature(memory)

    def products():
        return Products(0, (0, 0), 0, 0, residual @ inverse @ residual, (bank @ residual).tolist())

    curvature.restart(products())
    for _ in range(8):
        dense = inverse
        for move, change in pairs[-memory:]:
            turn = np.eye(12) - np.outer(move, change) / (move @ change)
            dense = turn @ dense @ turn.T + np.outer(move, move) / (move @ change)
        slope, weights = curvature.direction()
        direction = weights @ np.vstack([inverse @ residual, bank[: len(weights) - 1]])
        np.testing.assert_allclose(direction, dense @ residual, atol=1e-8 * np.abs(direction).max())
        assert slope == pytest.approx(direction @ residual)
        place, step = curvature.depart(slope), random.uniform(0.3, 1.2)
        bank[2 * place : 2 * place + 2] = direction, inverse @ residual
        pairs.append((step * direction, step * stiffness @ direction))
        residual = residual - pairs[-1][1]
        curvature.arrive(products(), step)


def minimiser_of(system):
    return Lbfgs(Equilibrium(system, 1e-5))


@pytest.mark.parametrize("size", [(90, 50), pytest.param((40, 30, 20), marks=pytest.mark.slow)])
def test_dissection_gives_what_one_dense_front_does(size, monkeypatch):
    system, responses = engine_of(Simulation(softening(size, 8))).ready().system, []
    force = np.random.default_rng(0).normal(size=system.size)
    for boxes in (1, 10**6):
        monkeypatch.setattr(coarse_solver, "_PATCHES_PER_LEAF", boxes)
        responses.append(minimiser_of(system).response(force))
    np.testing.assert_allclose(*responses, atol=1e-4 * np.abs(responses[1]).max())


def test_updates_leave_the_same_bits_as_a_new_start(monkeypatch):
    monkeypatch.setattr(coarse_solver, "_PATCHES_PER_LEAF", 2)
    simulation, counts = Simulation(softening((60, 30), 12, to=0.03)), set()
    system = engine_of(simulation).ready().system
    kept, force = minimiser_of(system), np.random.default_rng(0).normal(size=system.size)
    split = PatchMap.split_along_cracks
    monkeypatch.setattr(PatchMap, "split_along_cracks", lambda *both: (split(*both), counts.add(len(both[0].names)))[0])
    for _ in range(12):
        simulation.step()
        new = minimiser_of(system)
        np.testing.assert_array_equal(kept.response(force), new.response(force))
    assert len(counts) > 1, "patches must have split"


def test_a_body_that_is_cracked_to_crumbs_has_no_patch_of_one_node():
    system = engine_of(Simulation(softening((40, 30), 8))).ready().system
    system.displacement.write(system.nodes.pack(np.random.default_rng(0).normal(0, 1e-4, (2, len(system.model.nodes)))))
    system.advance()
    system.material_forces(Evaluation(Memory.COMMITTED))
    (preconditioner := Preconditioner(system)).refresh()
    sizes = np.unique(preconditioner.stiffness.patch, return_counts=True)[1]
    assert len(sizes) > 50 and sizes.min() > 1

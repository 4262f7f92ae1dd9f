"""Under finite strain, a straight column is in equilibrium at any load. So a search must test that it is stable."""

from dataclasses import replace

import numpy as np

from .equilibrium import Search
from .finder import Finder
from .lbfgs import Lbfgs
from .loading import Stage
from .point import State

_PUSH = 5e-3  # of the elastic energy
_FURTHEST = 0.02  # of the model's size. A push that moves a node further has found a loose part.


def pushed(finder: Finder, stage: Stage, guess: State, search: Search) -> State:
    """The guess, after a push along the body's softest modes. A stable state comes back from it, with no trace."""
    system, model = finder.system, finder.system.model
    if not isinstance(finder.minimiser, Lbfgs):
        return guess
    elastic = finder.evaluate(stage, guess).elastic
    uneven = model.nodes.volume * (1 + np.outer([1.0, -1.3, 1.7][: system.dimension], model.imperfection()))
    force = system.nodes.pack(uneven * ~model.boundary.held).ravel()
    mode = finder.minimiser.response(force)
    largest, (energy,) = model.processes.greatest_and_sums(np.abs(mode).max(), [force @ mode / 2])
    scale = np.sqrt(_PUSH * elastic / energy) if min(energy, elastic) > 0 else 0.0
    if scale * largest > _FURTHEST * model.extent:
        return guess
    search.error -= 3 * _PUSH * elastic  # its return is no error, and the preconditioner only roughly knows its energy
    return replace(guess, displacement=guess.displacement + scale * mode)

"""The standard linear solid: a spring, beside a spring and a dashpot in series."""

from typing import Annotated

import numpy as np
import taichi as ti
from pydantic import Field

from taichi_pd import History, NodeLaw, Number, Response, Tensor, quantity


class Viscoelastic(NodeLaw):
    """Its `youngs_modulus` is that under a sudden load. Poisson's ratio does not change."""

    lasting_share: Annotated[Number, Field(gt=0, lt=1)]
    """Of the stiffness, that is left after a long time."""
    relaxation_time: Annotated[float, Field(gt=0), quantity("s")]

    history = {"last_strain": np.zeros((3, 3)), "viscous_strain": np.zeros((3, 3)), "lost": 0.0}
    example = {"lasting_share": 0.4, "relaxation_time": 0.2}

    @ti.func
    def stress(self, strain: Tensor, history: History) -> Response:
        """The dashpot moves at the mean of its rates at the two ends of the step."""
        steps = self.time_step / self.relaxation_time
        stretch = (strain + history.last_strain) / 2 - history.viscous_strain
        change = steps / (1 + steps / 2) * stretch
        history.lost += (1 - self.lasting_share) * (self.elastic_stress(stretch - change / 2) * change).sum()
        history.viscous_strain += change
        history.last_strain = strain
        return self.elastic_stress(strain - (1 - self.lasting_share) * history.viscous_strain), history

    @ti.func
    def energy(self, strain: Tensor, history: History) -> float:
        stretch = strain - history.viscous_strain
        lasting, passing = (self.elastic_stress(strain) * strain).sum(), (self.elastic_stress(stretch) * stretch).sum()
        return (self.lasting_share * lasting + (1 - self.lasting_share) * passing) / 2

    @ti.func
    def dissipated(self, history: History) -> float:
        return history.lost

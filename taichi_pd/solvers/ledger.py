"""Where the energy went."""

from dataclasses import dataclass


@dataclass
class Ledger:
    """Each entry is measured on its own, so the balance is a real check."""

    complete: bool  # whether every law counts its own dissipation
    initial: float = 0.0  # kinetic, elastic and dissipated at time zero
    work: float = 0.0
    kinetic: float = 0.0
    elastic: float = 0.0
    in_bonds: float = 0.0  # dissipated by the laws
    damped: float = 0.0
    released: float = 0.0  # in quasi-static jumps and creep
    contact: float = 0.0  # by friction; and in dynamics, whenever the surfaces are found anew
    least: float = 0.0  # the gap is judged against the energy supplied, or against this if that is less

    @property
    def gap(self) -> float:
        """What went in, less what is accounted for."""
        held = self.initial + self.work - self.kinetic - self.elastic
        return held - self.in_bonds - self.damped - self.released - self.contact

    def supplied(self, most_work: float) -> float:
        """What the gap is judged against, given the greatest work so far."""
        return max(self.initial + most_work, self.elastic, self.least)

    def columns(self) -> list[float]:
        """As in `scene.schema.ENERGIES`."""
        dissipated = self.in_bonds + self.damped + self.released + self.contact + (0.0 if self.complete else self.gap)
        return [self.work, self.kinetic, self.elastic, dissipated]

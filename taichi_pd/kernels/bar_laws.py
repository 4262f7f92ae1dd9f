"""The laws of a reinforcing bar at one of its points: steel, bond, bending and bearing (see docs/theory.md)."""

from typing import Any

import taichi as ti

from ..backend.launch import Static, Vector
from ..scene.reinforcement_keys import BOND_KNOTS

_LEAST = 1e-4  # of its stiffness, in Newton's method, for whatever flows or slides
_GENTLEST = 4.0  # a neck's strain is at least this many yield strains, so that a long segment does not snap back
_TRIES = 20


@ti.func
def steel(bar: Static, point: int) -> Any:
    """A segment's stress, its plastic strain, and its slope of force against elongation."""
    length, modulus = bar.get(point, "length"), bar.constant("modulus")
    stress, plastic, slope = 0.0, bar.past(point, "plastic_strain"), 0.0
    if length > 0:
        strain = (bar.get(point, "stretch") + (bar.get(point + 1, "slip") - bar.get(point, "slip"))) / length
        strain += ti.select(bar.linear, 0.0, bar.constant("prestress") / modulus)
        trial, slope = modulus * (strain - plastic), modulus * bar.constant("area") / length
        way = ti.select(trial > _section(bar, point, plastic) * _hardened(bar, plastic), 1.0, -1.0)
        strength, rise = _strength(bar, point, way, 0.0)
        if bar.linear == 0 and way * trial - strength > (bar.margin - 1) * bar.constant("yield_strength"):
            flow = 0.0
            for _ in range(_TRIES):
                miss = way * trial - modulus * flow - strength
                if ti.abs(miss) <= 4 * bar.layout.rounding * (ti.abs(trial) + ti.abs(strength)):
                    break
                flow += miss / (modulus + rise)
                strength, rise = _strength(bar, point, way, flow)
            plastic += way * flow
            slope *= ti.max(rise / (modulus + rise), _LEAST)
        stress = modulus * (strain - plastic)
    return stress, plastic, slope


@ti.func
def _strength(bar: Static, point: int, way: float, flow: float) -> Any:
    """The stress that way, after flowing so far; and its slope against the flow."""
    plastic, strength = bar.past(point, "plastic_strain") + way * flow, bar.constant("yield_strength")
    early, hardened, section = _early(bar, point, way, flow), _hardened(bar, plastic), _section(bar, point, plastic)
    whole, rise = way * hardened + strength * (1 - early), strength * bar.constant("bauschinger") * early**2
    if ti.abs(plastic) < bar.constant("hardens_to"):
        rise += bar.constant("hardening") * (1 - bar.constant("flattening") * ti.abs(plastic))
    necks = 0 < section < 1 and plastic >= bar.past(point, "greatest_plastic_strain")
    return section * whole, section * rise - ti.select(necks, whole / _neck_strain(bar, point), 0.0)


@ti.func
def _hardened(bar: Static, plastic: float) -> float:
    """The middle of the range of stress."""
    part = ti.math.clamp(plastic, -bar.constant("hardens_to"), bar.constant("hardens_to"))
    return bar.constant("hardening") * part * (1 - bar.constant("flattening") * ti.abs(part) / 2)


@ti.func
def _early(bar: Static, point: int, way: float, flow: float) -> float:
    """Bauschinger's effect: the share of its strength by which it yields early that way. Flow that way wears it off."""
    before = ti.select(way > 0, bar.past(point, "early_in_tension"), bar.past(point, "early_in_compression"))
    return _worn(bar, before, flow)


@ti.func
def _worn(bar: Static, share: float, flow: float) -> float:
    return share / (1 + bar.constant("bauschinger") * share * flow)


@ti.func
def _neck_strain(bar: Static, point: int) -> float:
    top = bar.constant("yield_strength") + _hardened(bar, bar.constant("necks_at"))
    return ti.max(
        bar.constant("neck") / ti.max(bar.get(point, "length"), 1e-9), _GENTLEST * top / bar.constant("modulus")
    )


@ti.func
def _section(bar: Static, point: int, plastic: float) -> float:
    """The share that a neck has left."""
    beyond = ti.max(plastic, bar.past(point, "greatest_plastic_strain")) - bar.constant("necks_at")
    return 1 - ti.math.clamp(beyond / _neck_strain(bar, point), 0.0, 1.0)


@ti.func
def record_steel(bar: Static, point: int) -> Any:
    """Put a segment's state on trial. Returns its stress, the energy that it stores, and that lost since the commit."""
    stress, plastic, _slope = steel(bar, point)
    before, greatest = bar.past(point, "plastic_strain"), bar.past(point, "greatest_plastic_strain")
    way, flow = ti.select(plastic > before, 1.0, -1.0), ti.abs(plastic - before)
    against = 1 - _worn(bar, 1 - _early(bar, point, -way, 0.0), flow)
    bar.remember(point, "stress", stress)
    bar.remember(point, "plastic_strain", plastic)
    bar.remember(point, "greatest_plastic_strain", ti.max(plastic, greatest))
    bar.remember(point, "early_in_tension", ti.select(way > 0, _early(bar, point, way, flow), against))
    bar.remember(point, "early_in_compression", ti.select(way > 0, against, _early(bar, point, way, flow)))
    bar.remember(point, "flow", flow)

    # The work of the flow: up to where its neck starts to narrow, and from there to where it has broken.
    narrows = ti.max(bar.constant("necks_at"), greatest)
    steady = ti.select(way > 0, ti.math.clamp(narrows - before, 0.0, flow), flow)
    necking = ti.math.clamp(bar.constant("necks_at") + _neck_strain(bar, point) - narrows, 0.0, flow - steady)
    rate = ti.max(bar.constant("bauschinger"), 1e-9)
    spared = ti.log(ti.cast(1 + rate * _early(bar, point, way, 0.0) * steady, ti.f32)) / rate  # Vulkan has none in f64
    work = (
        bar.constant("yield_strength") * (steady - spared) + _locked(bar, before + way * steady) - _locked(bar, before)
    )
    work *= _section(bar, point, before)
    work += necking * (_strength(bar, point, way, steady)[0] + _strength(bar, point, way, steady + necking)[0]) / 2
    locked = _section(bar, point, plastic) * _locked(bar, plastic)
    lost = work - locked + _section(bar, point, before) * _locked(bar, before)
    volume = bar.constant("area") * bar.get(point, "length")
    return stress, volume * (stress**2 / (2 * bar.constant("modulus")) + locked), volume * lost


@ti.func
def _locked(bar: Static, plastic: float) -> float:
    """The energy that hardening holds, per volume."""
    part = ti.min(ti.abs(plastic), bar.constant("hardens_to"))
    rising = bar.constant("hardening") * part**2 * (0.5 - bar.constant("flattening") * part / 6)
    return rising + _hardened(bar, part) * (ti.abs(plastic) - part)


@ti.func
def bond(bar: Static, point: int) -> Any:
    """A point's bond stress, the part of its slip that is not elastic, and the slope of the one against the slip."""
    slip, slid, furthest = bar.get(point, "slip"), bar.past(point, "plastic_slip"), bar.past(point, "greatest_slip")
    modulus = bar.constant("shares") / bar.constant("slips")
    reached, above = ti.max(ti.abs(slip), furthest, bar.constant("slips")), 1
    while above < BOND_KNOTS - 1 and bar.constant("slips", above) < reached:
        above += 1
    low, high, weak = bar.constant("slips", above - 1), bar.constant("slips", above), bar.constant("shares", above - 1)
    rise, slope = (bar.constant("shares", above) - weak) / ti.max(high - low, 1e-30), modulus
    most, trial = weak + rise * (ti.min(reached, high) - low), modulus * (slip - slid)
    if bar.linear == 0 and ti.abs(trial) > most * bar.margin:
        slid = slip - ti.math.sign(trial) * most / modulus
        slope = ti.max(ti.select(furthest < ti.abs(slip) < high, rise, 0.0), _LEAST * modulus)
    strength = bar.get(point, "bond_strength")
    return strength * modulus * (slip - slid), slid, strength * slope


@ti.func
def record_bond(bar: Static, point: int) -> Any:
    """Put a point's bond on trial. Returns the energy that it stores, and that lost since the commit."""
    stress, slid, _slope = bond(bar, point)
    slip, surface = bar.get(point, "slip"), bar.get(point, "surface")
    bar.remember(point, "slip", slip)
    bar.remember(point, "bond_stress", stress)
    bar.remember(point, "plastic_slip", slid)
    bar.remember(point, "greatest_slip", ti.max(bar.past(point, "greatest_slip"), ti.abs(slip)))
    lost = (stress + bar.past(point, "bond_stress")) / 2 * (slid - bar.past(point, "plastic_slip"))
    return surface * stress * (slip - slid) / 2, surface * lost


@ti.func
def _yielding(bar: Static, moved: Vector, plastic: Vector, stiffness: float, limit: float, hardening: float) -> Any:
    """A spring that flows at its limit: its force, the part of its motion that is plastic, and its slope.

    The middle of its range of force moves with that plastic part, by the hardening.
    """
    elastic, middle = stiffness * ti.Matrix.identity(float, bar.layout.across), hardening * plastic
    force, flowed, slope = stiffness * (moved - plastic), plastic, elastic
    size = (force - middle).norm()
    if bar.linear == 0 and size > limit * bar.margin:
        way, kept = (force - middle) / size, hardening / (stiffness + hardening)
        force = middle + (limit + kept * (size - limit)) * way
        slope = (elastic - stiffness * (1 - _LEAST) * way.outer_product(way)) * (limit / size)
        slope += kept * (elastic - slope)
        flowed = moved - force / stiffness
    return force, flowed, slope


@ti.func
def bearing(bar: Static, point: int) -> Any:
    """As `_yielding`, for the concrete that a point presses on."""
    stiffness, limit = bar.get(point, "bearing_stiffness"), bar.get(point, "bearing_limit")
    return _yielding(bar, bar.gets(point, "offset"), bar.pasts(point, "plastic_offset"), stiffness, limit, 0.0)


@ti.func
def turn_weights(bar: Static, point: int, first: int) -> Any:
    """How far the bar turns at a point, for a unit offset of the one before it, of itself and of the next."""
    behind, ahead = ti.select(point > first, bar.get(ti.max(point - 1, first), "length"), 0.0), bar.get(point, "length")
    before, after = (
        ti.select(behind > 0, 1 / ti.max(behind, 1e-30), 0.0),
        ti.select(ahead > 0, 1 / ti.max(ahead, 1e-30), 0.0),
    )
    return ti.Vector([before, -before - after, after])


@ti.func
def bending(bar: Static, point: int, first: int, stop: int) -> Any:
    """As `_yielding`, for the bar's turn at a point; and then that turn. Its axial stress lowers its plastic moment."""
    weights, behind = turn_weights(bar, point, first), ti.max(point - 1, first)
    turn = bar.gets(point, "turn") + weights[0] * bar.gets(behind, "offset") + weights[1] * bar.gets(point, "offset")
    turn += weights[2] * bar.gets(ti.min(point + 1, stop - 1), "offset")
    length = bar.get(point, "bending_length")
    stiffness = ti.select(length > 0, bar.constant("rigidity") / ti.max(length, 1e-30), 0.0)
    limit = bar.constant("plastic_moment") * ti.min(_left_for_bending(bar, behind), _left_for_bending(bar, point))
    hardening = _bending_hardening(bar, point, first)
    moment, plastic, slope = _yielding(bar, turn, bar.pasts(point, "plastic_turn"), stiffness, limit, hardening)
    return moment, plastic, slope, turn


@ti.func
def _bending_hardening(bar: Static, point: int, first: int) -> float:
    """Of the moment against the plastic turn. It is all that keeps a bar straight while it flows along its length."""
    section = ti.min(_section(bar, ti.max(point - 1, first), 0.0), _section(bar, point, 0.0))
    length = bar.get(point, "bending_length")
    return ti.select(length > 0, section * bar.constant("plastic_rigidity") / ti.max(length, 1e-30), 0.0)


@ti.func
def _left_for_bending(bar: Static, segment: int) -> float:
    """The share of its plastic moment, as of the last commit."""
    pulled = ti.min(ti.abs(bar.past(segment, "stress")) / bar.constant("yield_strength"), 1.0)
    return (1 - pulled**2) * _section(bar, segment, 0.0)


@ti.func
def record_dowel(bar: Static, point: int, first: int, stop: int) -> Any:
    """As `record_bond`, for a point's bending and bearing. It also returns the moment."""
    force, crushed, _slope = bearing(bar, point)
    moment, bent, _bending_slope, turn = bending(bar, point, first, stop)
    bar.remember(point, "offset", bar.gets(point, "offset"))
    bar.remember(point, "plastic_offset", crushed)
    bar.remember(point, "bearing", force)
    bar.remember(point, "plastic_turn", bent)
    bar.remember(point, "moment", moment)
    lost = (force + bar.pasts(point, "bearing")).dot(crushed - bar.pasts(point, "plastic_offset"))
    lost += (moment + bar.pasts(point, "moment")).dot(bent - bar.pasts(point, "plastic_turn"))
    hardening = _bending_hardening(bar, point, first)
    lost -= hardening * (bent.norm_sqr() - bar.pasts(point, "plastic_turn").norm_sqr())
    stored = force.dot(bar.gets(point, "offset") - crushed) + moment.dot(turn - bent) + hardening * bent.norm_sqr()
    return stored / 2, lost / 2, moment

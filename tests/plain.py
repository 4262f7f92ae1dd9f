"""The model as plain loops over pairs, from its equations. It uses no code of the package."""

from itertools import product

import numpy as np


def bilinear(keys, dimension, length, strain, reached):
    """Stress and the new extreme, for the blended law in tension with the paper's constants."""
    modulus = keys["youngs_modulus"] * (9 if dimension == 2 else 16)
    if keys["law"] == "elastic":
        return modulus * strain, reached
    big_l, strength = keys["characteristic_length"] * 1e-3, keys["tensile_strength"]
    area = keys["fracture_energy"] / big_l / (2 / (3 * np.pi) if dimension == 2 else 3 / 16)
    peak, failure, scale = strength / modulus, 2 * area / strength, np.sqrt(length / big_l)
    m = min(max(reached, scale * strain, peak), failure)
    envelope = strength * (failure - m) / (failure - peak)
    plastic = keys["unloading_ratio"] * (m - envelope / modulus)
    elastic = scale * strain - plastic
    return modulus * elastic / scale * (envelope / (modulus * (m - plastic)) if elastic > 0 else 1), m


def pairs(position, spacing, horizon, is_cut):
    """(i, j, length, partial volume share) of each bond."""
    cells = {tuple(index) for index in np.floor(position / spacing).astype(int).tolist()}
    nudges = 1e-6 * np.array(list(product((-1, 1), repeat=position.shape[1])))
    along = np.linspace(0, 1, 13)[:, None, None]
    found = []
    for i, x in enumerate(position):
        distance = np.linalg.norm(position - x, axis=1)
        for j in np.flatnonzero(distance <= horizon * (1 + 1e-9)):
            if j > i and not is_cut(x, position[j]):
                touched = np.floor((x + along * (position[j] - x)) / spacing + nudges).astype(int).reshape(-1, len(x))
                if cells.issuperset(map(tuple, touched.tolist())):
                    found.append((i, j, distance[j], min((horizon + spacing / 2 - distance[j]) / spacing, 1)))
    return found


def forces(position, displacements, spacing, horizon, thickness, law_of, is_cut):
    """The force on each node after each of a series of displacements."""
    dimension = position.shape[1]
    volume = spacing**dimension * thickness
    ball = np.pi * horizon**2 * (thickness if dimension == 2 else 4 * horizon / 3)
    bonds = pairs(position, spacing, horizon, is_cut)
    family = np.full(len(position), volume)
    for i, j, _, share in bonds:
        family[[i, j]] += share * volume
    reached = np.zeros(len(bonds))
    for u in displacements:
        force = np.zeros_like(position)
        for bond, (i, j, length, share) in enumerate(bonds):
            e = (position[j] - position[i]) / length
            stress, reached[bond] = bilinear(law_of(i, j), dimension, length, (u[j] - u[i]) @ e / length, reached[bond])
            pull = stress * e * share * volume**2 / (horizon * ball) * 2 * ball / (family[i] + family[j])
            force[i] += pull
            force[j] -= pull
        yield force

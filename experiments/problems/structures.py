"""Stiffness and mass matrices whose eigenvalues are known."""

import functools

import numpy as np
from scipy import sparse

from experiments.problems.families import laplacian


def beam(elements, is_clamped=True):
    """K and M of Hermite elements, for a beam of unit length, stiffness and density."""
    h = 1 / elements
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    unknowns = 2 * np.arange(elements)[:, None] + np.arange(4)
    places = np.repeat(unknowns, 4, axis=1).ravel(), np.tile(unknowns, 4).ravel()
    free = slice(2 * is_clamped, None)
    return tuple(
        sparse.csr_array((np.tile((element * units).ravel(), elements), places))[free, free]
        for element in (k / h**3, m * h / 420)
    )


def grid_laplacian(side, dimensions):
    return sparse.csr_array(functools.reduce(sparse.kronsum, [laplacian(side)] * dimensions))


def grid_spectrum(side, dimensions):
    """The eigenvalues of `grid_laplacian`, in rising order."""
    line = 4 * np.sin(np.arange(1, side + 1) * np.pi / (2 * side + 2)) ** 2
    return np.sort(functools.reduce(np.add.outer, [line] * dimensions), axis=None)

"""A sum of known shapes, fitted together with the variances of its errors."""

from typing import NamedTuple

import numpy as np

from pnlab.core.arrays import Array
from pnlab.fitting import noise
from pnlab.fitting.reweighting import deviance


class LinearFit(NamedTuple):
    sources: Array
    """The variance of each source of error."""
    deviance: float
    restricted: float
    """The deviance that compares other variances on one basis."""


def fit_linear(
    values: Array, basis: Array, shapes: Array, known: Array, sources: Array, passes: int = 5
) -> LinearFit:
    """`values` as a sum of the rows of `basis`, with the variance `known` + `sources` @ `shapes`.

    Each pass learns the `sources` anew. With none, they stay as given.
    """
    for left in reversed(range(passes + 1)):
        sigma = np.sqrt(known + sources @ shapes)
        orthogonal, triangle = np.linalg.qr((basis / sigma).T)
        residual = values - sigma * (orthogonal @ (orthogonal.T @ (values / sigma)))
        if left:
            rows = shapes, known, residual, 1 - np.vecdot(orthogonal, orthogonal)
            sources = noise.learn(sources[None], 1e-30, *(each[None] for each in rows))[0]
    total = float(deviance(residual, sigma**2, sigma > 0).sum())
    return LinearFit(sources, total, total + 2 * np.log(np.abs(triangle.diagonal())).sum())

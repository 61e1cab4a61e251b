"""Integrals over the first stage's z."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from stagewise.engine.results import Method, MethodKind

Floats = NDArray[np.float64]

QUADRATURE = Method(kind=MethodKind.QUADRATURE)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# Panels narrow towards the bounds, where the circular and Fisher functions are infinitely steep.
_EDGES = (1 - np.cos(np.linspace(0, math.pi, 401))) / 2
_REACH = 10.0


def expectation(
    function: Callable[[Floats], Floats], mean: float, low: float, high: float, *breaks: float | Floats
) -> float:
    """E[function(Z); low < Z < high] for Z ~ N(mean, 1). The function may jump or bend at `breaks`."""
    low, high = max(low, mean - _REACH), min(high, mean + _REACH)
    if low >= high:
        return 0.0
    inner = np.hstack([low, *breaks])
    edges = np.sort(np.append(low + (high - low) * _EDGES, inner[(low < inner) & (inner < high)]))
    half = np.diff(edges)[:, None] / 2
    z = (edges[:-1, None] + half * (1 + _NODES)).ravel()
    masses = (half * _WEIGHTS).ravel() * np.exp(-0.5 * (z - mean) ** 2)
    return float(np.sum(masses * function(z))) / math.sqrt(2 * math.pi)

"""Tubes that are closed first and calibrated afterwards. These designs are ours, not the paper's.

A shape is a shift-compatible tube around a centre line that obeys the error dynamics. Scaling it
about that line keeps it shift-compatible, so one calibrated scale gives a tube that the MPC can
use as it is, with s = r + 1. The shape is made from tuning data alone, so its rules of thumb
affect the size of the tube but never the certificate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from .arrays import Array, as_array, powers
from .calibration import ROUND_UP, checked_errors, threshold
from .certificates import Certificate, certify
from .disturbances import propagate, recover_disturbances
from .plant import Problem
from .sets import Polytope
from .tubes import Tube

THIN = 0.02
"""A principal axis of the noise is thin if its variance is below this share of the largest."""

FACETS = 96
"""How many rows the constraints and their images may fill: each costs an LP a step to verify."""


@dataclass(frozen=True)
class Recipe:
    """One way to measure a shape on tuning data.

    Attributes
    ----------
    facets
        Whether S_1 has facets beyond the constraints': their images a few steps ahead, and the
        thin principal axes of the noise.
    pooled
        Whether the disturbances of all steps shape S_1, or only those of the first.
    tails
        The share of the data that lies beyond each face of S_1, and beyond each face of a later
        section. These widths are one-sided. None takes mean absolute deviations instead.
    """

    facets: bool = False
    pooled: bool = False
    tails: tuple[float, float] | None = None


RECIPES = (
    Recipe(),
    Recipe(facets=True),  # for correlated or low-rank noise
    Recipe(facets=True, pooled=True, tails=(0.01, 0.01)),  # for skewed noise
    Recipe(facets=True, pooled=True, tails=(0.01, 0.001)),  # for rare spikes
)
_MISSION_RECIPES = (
    Recipe(pooled=True),
    *(Recipe(True, True, tails) for tails in (None, (0.01, 0.01), (0.001, 0.001))),
)


@dataclass(frozen=True, eq=False)
class Shape:
    """The tubes S_t(q) = {e : G (e - centre_t) <= q widths_t}, one for each scale q >= 0."""

    G: Array
    centre: Array
    widths: Array

    def gauge(self, t: int, errors: Array) -> Array:
        """The smallest q that puts each row of ``errors`` in S_t(q)."""
        faces = self.G / self.widths[t - 1, :, None]
        return (faces @ (errors - self.centre[t - 1]).T).max(axis=0)

    def scores(self, data: Array, mission: bool = False) -> Array:
        """The smallest q that holds each error trajectory, or each mission's w within S_1(q)."""
        steps = range(data.shape[1])
        return np.max([self.gauge(1 if mission else k + 1, data[:, k]) for k in steps], axis=0)

    def tube(self, scale: float, certificate: Certificate | None = None) -> Tube:
        """The member of the family with this scale."""
        rounding = (ROUND_UP - 1) * np.abs(self.centre) @ np.abs(self.G).T
        alpha = self.centre @ self.G.T + ROUND_UP * scale * self.widths + rounding
        return Tube(self.G, alpha, certificate)


def tight_tube(
    problem: Problem, tuning: ArrayLike, calibration: ArrayLike, discards: int, beta: float
) -> Tube:
    """The recommended tube: shift-compatible as calibrated, with s = discards + 1.

    ``tuning`` and ``calibration`` are prediction errors of shape (trajectories, H, states).
    """
    return _calibrate(problem, tuning, calibration, discards, beta, mission=False)


def mission_tube(
    problem: Problem, tuning: ArrayLike, calibration: ArrayLike, discards: int, beta: float
) -> Tube:
    """A tube whose certificate covers a whole mission of T steps, with no factor T.

    ``tuning`` and ``calibration`` are *disturbances* of shape (missions, T, states). The score is
    the largest gauge of S_1 over a mission. While every disturbance lies in S_1, a controller
    that starts feasible stays feasible and meets its constraints.
    """
    return _calibrate(problem, tuning, calibration, discards, beta, mission=True)


def _calibrate(
    problem: Problem,
    tuning: ArrayLike,
    calibration: ArrayLike,
    discards: int,
    beta: float,
    mission: bool,
) -> Tube:
    expected = (None, None if mission else problem.horizon, problem.n)
    tuning = checked_errors("tuning", as_array("tuning", tuning, expected))
    calibration = checked_errors("calibration", calibration, tuning)
    shape = tuned_shape(problem, tuning, mission=mission)
    scale = float(threshold(shape.scores(calibration, mission), discards))
    method, steps = ("mission", tuning.shape[1]) if mission else ("tight", None)
    return shape.tube(scale, certify(method, len(calibration), discards + 1, beta, steps))


def tuned_shape(
    problem: Problem, tuning: Array, recipes: Sequence[Recipe] = (), *, mission: bool = False
) -> Shape:
    """The shift-compatible shape that takes least from the limits, judged on the tuning data.

    ``tuning`` holds prediction errors, or disturbances for a mission. Each recipe's shape is
    scaled to hold about 95% of them, and its tightenings are summed as shares of their limits.
    """
    w = tuning if mission else recover_disturbances(problem.A_K, tuning)
    base = constraint_template(problem)
    limits = _support(problem.error_directions / problem.limits[:, None], base)

    def judged(recipe: Recipe) -> tuple[float, Shape]:
        shape = _measure(problem, base, w, None if mission else tuning, recipe)
        largest = np.sort(shape.scores(tuning, mission))[::-1]
        scale = largest[len(w) // 50 : len(w) // 12 + 1].mean()  # steadier than one quantile
        if recipe.tails:  # tails that were fitted to few trajectories flatter them
            scale *= 1 + 10 / len(w)
        taken = shape.centre @ base.T + scale * shape.widths[:, : len(base)]
        return float((taken / limits).sum()), shape

    recipes = recipes or (_MISSION_RECIPES if mission else RECIPES)
    best = min(map(judged, recipes), key=lambda pair: pair[0])[1]
    # The template is common to all steps: put the extra facets clear of the later sections.
    for row in best.widths[1:] if len(best.G) > len(base) else ():
        row[len(base) :] = 1.01 * _support(base / row[: len(base), None], best.G[len(base) :])
    return best


def constraint_template(problem: Problem) -> Array:
    """The rows of [F_x; F_u K], without zero rows and repeated directions."""
    return _distinct(problem.error_directions, _units(problem))


def _measure(
    problem: Problem, base: Array, w: Array, errors: Array | None, recipe: Recipe
) -> Shape:
    """Measure and close a recipe's widths, which are infinite on the extra facets after S_1."""
    A_K, H, n, units = problem.A_K, problem.horizon, problem.n, _units(problem)
    first = (w if recipe.pooled else w[:, :1]).reshape(-1, n).T.copy()
    centre = propagate(A_K, np.broadcast_to(first.mean(axis=1), (1, H, n)))[0]
    first -= centre[0, :, None]
    covariance = first @ first.T / first.shape[1]
    # No direction counts as free of noise, and the less so the fewer the trajectories.
    loudest = max((np.sqrt(covariance.diagonal()) / units).max(), 1e-9)
    floor = units * loudest * np.clip(n / len(w), 1e-3, 1)

    G = base
    if recipe.facets:
        axes = _thin_axes(covariance + np.diag(floor**2))
        ahead = base @ powers(A_K, min(n, H, max(FACETS // len(base), 2)))
        G = _distinct(np.vstack([*ahead, axes, -axes]), units)
    first_tail, later_tail = recipe.tails or (None, None)
    widths = np.full((H, len(G)), np.inf)
    widths[0] = np.maximum(_sizes(G, first, first_tail), np.abs(G) @ floor)
    reach = _support(G / widths[0, :, None], base @ powers(A_K, H))
    closed = reach[0]
    for t in range(1, H):
        raw = 0 if errors is None else _sizes(base, (errors[:, t] - centre[t]).T, later_tail)
        widths[t, : len(base)] = closed = np.maximum(closed + reach[t], raw)
    return Shape(G, centre, widths)


def _sizes(G: Array, deviations: Array, tail: float | None) -> Array:
    """How far the columns of ``deviations`` reach along each row of G; see :class:`Recipe`."""
    along = (row @ deviations for row in G)  # one face at a time keeps the memory small
    if tail is None:
        return np.array([np.abs(values).mean() for values in along])
    return np.array([threshold(values, int(tail * len(values))) for values in along])


def _thin_axes(covariance: Array) -> Array:
    """The directions, one a row, in which the standardised noise hardly varies."""
    spread = np.sqrt(covariance.diagonal())
    variances, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    rows = axes.T[variances < THIN * variances[-1]] / spread
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _units(problem: Problem) -> Array:
    """For each state, the size of disturbance that could use up some limit on its own."""
    reach = np.abs(problem.error_directions @ powers(problem.A_K, problem.horizon)).sum(axis=0)
    return 1 / (reach / problem.limits[:, None]).max(axis=0)


def _distinct(rows: Array, units: Array) -> Array:
    """The first row with each nonzero direction, in the order given."""
    rows = rows[rows.any(axis=1)]
    directions = rows * units / np.abs(rows * units).max(axis=1, keepdims=True)
    return rows[np.sort(np.unique(directions.round(9) + 0.0, axis=0, return_index=True)[1])]


def _support(faces: Array, directions: Array) -> Array:
    """The support function of the bounded set {e : faces @ e <= 1}, in any units."""
    size = np.abs(faces).max(axis=0)
    faces, directions = faces / size, directions / size
    if faces.shape[1] != 2:
        return Polytope(faces, np.ones(len(faces))).support(directions)
    edges = ConvexHull(faces).equations  # each edge of the polar set is a vertex, so no LP
    return (directions @ (edges[:, :2] / -edges[:, 2:]).T).max(axis=-1)

"""Tubes that are closed first and calibrated afterwards. These designs are ours, not the paper's.

A shape is a shift-compatible tube around a centre line that obeys the error dynamics. Scaling it
about that line keeps it shift-compatible, so one calibrated scale gives a tube that the MPC can
use as it is, with s = r + 1.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, as_array
from .calibration import ROUND_UP, checked_errors, threshold, typical_size
from .certificates import Certificate, certify
from .disturbances import propagate
from .plant import Problem
from .tubes import Tube, close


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

    def tube(self, scale: float, certificate: Certificate | None = None) -> Tube:
        """The member of the family with this scale."""
        rounding = (ROUND_UP - 1) * np.abs(self.centre) @ np.abs(self.G).T
        alpha = self.centre @ self.G.T + ROUND_UP * scale * self.widths + rounding
        return Tube(self.G, alpha, certificate)


def constraint_template(problem: Problem) -> Array:
    """The rows of [F_x; F_u K], without zero rows and repeated directions."""
    rows = problem.error_directions
    rows = rows[rows.any(axis=1)]
    directions = (rows / np.linalg.norm(rows, axis=1, keepdims=True)).round(12) + 0.0
    return rows[np.sort(np.unique(directions, axis=0, return_index=True)[1])]


def tuned_shape(problem: Problem, tuning: Array) -> Shape:
    """A shift-compatible shape on the constraint template, from tuning errors alone."""
    G, H = constraint_template(problem), problem.horizon
    bias = np.broadcast_to(tuning[:, 0].mean(axis=0), (1, H, problem.n))
    centre = propagate(problem.A_K, bias)[0]
    raw = [typical_size(np.abs((tuning[:, t] - centre[t]) @ G.T)) for t in range(H)]
    return Shape(G, centre, close(Tube(G, raw), problem.A_K).alpha)


def tight_tube(
    problem: Problem, tuning: ArrayLike, calibration: ArrayLike, discards: int, beta: float
) -> Tube:
    """The recommended tube: shift-compatible as calibrated, with s = discards + 1.

    ``tuning`` and ``calibration`` are prediction errors of shape (trajectories, H, states).
    """
    tuning = checked_errors(
        "tuning", as_array("tuning", tuning, (None, problem.horizon, problem.n))
    )
    calibration = checked_errors("calibration", calibration, tuning)
    shape = tuned_shape(problem, tuning)
    gauges = [shape.gauge(t + 1, calibration[:, t]) for t in range(problem.horizon)]
    scale = float(threshold(np.max(gauges, axis=0), discards))
    return shape.tube(scale, certify("tight", len(calibration), discards + 1, beta))


def mission_tube(
    problem: Problem, tuning: ArrayLike, calibration: ArrayLike, discards: int, beta: float
) -> Tube:
    """A tube whose certificate covers a whole mission of T steps, with no factor T.

    ``tuning`` and ``calibration`` are *disturbances* of shape (missions, T, states). The score is
    the largest gauge of S_1 over a mission. While every disturbance lies in S_1, a controller
    that starts feasible stays feasible and meets its constraints.
    """
    tuning = checked_errors("tuning", as_array("tuning", tuning, (None, None, problem.n)))
    calibration = checked_errors("calibration", calibration, tuning)
    steps, H = tuning.shape[1], problem.horizon
    G, pooled = constraint_template(problem), tuning.reshape(-1, problem.n)
    bias = pooled.mean(axis=0)
    centre = propagate(problem.A_K, np.broadcast_to(bias, (1, H, problem.n)))[0]
    first = typical_size(np.abs((pooled - bias) @ G.T))
    raw = np.vstack([first, np.zeros((H - 1, len(G)))])
    shape = Shape(G, centre, close(Tube(G, raw), problem.A_K).alpha)
    scores = np.max([shape.gauge(1, calibration[:, k]) for k in range(steps)], axis=0)
    certificate = certify("mission", len(calibration), discards + 1, beta, steps)
    return shape.tube(float(threshold(scores, discards)), certificate)

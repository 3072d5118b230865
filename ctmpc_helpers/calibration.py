"""The four tubes of the paper's numerical study.

All take prediction errors of shape (trajectories, H, states), and return a *raw* box tube with
its certificate. Pass it through :func:`ctmpc_helpers.tubes.close` to make it shift-compatible.
"""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, as_array, as_count
from .certificates import certify, conformal_rank
from .tubes import Tube

ROUND_UP = 1 + 1e-12
"""Widths grow by this factor, so that rounding never rejects a score that ties the threshold."""


def threshold(scores: Array, discards: int) -> Array:
    """The (discards + 1)-th largest score, along the first axis."""
    rank = len(scores) - 1 - as_count("discards", discards, 0, len(scores) - 1)
    return np.partition(scores, rank, axis=0)[rank]


def typical_size(sizes: Array, alpha: float = 0.25) -> Array:
    """A positive scale for each face: the quantile of level 1 - alpha along the first axis.

    A scale only shapes the tube, so any positive value is valid. Where the quantile is zero the
    maximum stands in, and where that is zero too, a billionth of the smallest other scale.
    """
    scale = threshold(sizes, max(len(sizes) - conformal_rank(len(sizes), alpha), 0))
    largest = sizes.max(axis=0)
    return _positive(np.where(scale > 1e-9 * largest, scale, largest), 1e-9)


def _positive(values: Array, share: float) -> Array:
    """Replace zeros by a share of the least positive value: the others may be in other units."""
    return np.where(values > 0, values, share * min(values[values > 0], default=1.0))


def checked_errors(name: str, errors: ArrayLike, like: Array | None = None) -> Array:
    """At least one finite trajectory, with the steps and states of ``like`` if that is given."""
    errors = as_array(name, errors, (None, None, None) if like is None else (None, *like.shape[1:]))
    as_count(f"the number of values in {name}", errors.size, 1)
    return errors


def collective_tube(tuning: ArrayLike, calibration: ArrayLike, discards: int, beta: float) -> Tube:
    """The paper's tube: a box shaped on the tuning split and scaled by one calibrated score.

    The score is max |e_tj| / sigma_tj, where sigma is the 0.75-quantile of the tuning errors'
    magnitudes. The scale is the (r + 1)-th largest calibration score, so s = r + 1.
    """
    tuning = checked_errors("tuning", tuning)
    calibration = checked_errors("calibration", calibration, tuning)
    sigma = typical_size(np.abs(tuning))
    scale = threshold((np.abs(calibration) / sigma).max(axis=(1, 2)), discards)
    certificate = certify("collective", len(calibration), discards + 1, beta)
    return Tube.box(ROUND_UP * scale * sigma, certificate)


def ellipsoid_tube(tuning: ArrayLike, calibration: ArrayLike, discards: int, beta: float) -> Tube:
    """The joint conformal ellipsoids, each replaced by the symmetric box around it.

    The score is the largest squared Mahalanobis distance along the trajectory, with means and
    covariances from the tuning split. There is one score, so s = r + 1.
    """
    tuning = checked_errors("tuning", tuning)
    calibration = checked_errors("calibration", calibration, tuning)
    as_count("the number of tuning trajectories", len(tuning), 2)
    mean, scores = tuning.mean(axis=0), np.zeros(len(calibration))
    spread = np.empty_like(mean)
    for t in range(len(mean)):
        covariance = np.atleast_2d(np.cov(tuning[:, t], rowvar=False))
        covariance = covariance + np.diag(1e-11 * _positive(covariance.diagonal(), 1e-7))
        white = np.linalg.solve(np.linalg.cholesky(covariance), (calibration[:, t] - mean[t]).T)
        scores = np.maximum(scores, (white**2).sum(axis=0))
        spread[t] = np.sqrt(covariance.diagonal())
    widths = np.abs(mean) + np.sqrt(threshold(scores, discards)) * spread
    return Tube.box(ROUND_UP * widths, certify("joint_cp", len(calibration), discards + 1, beta))


def bonferroni_tube(calibration: ArrayLike, discards: int, beta: float) -> Tube:
    """A separate order statistic for each of the d = H x states magnitudes |e_tj|.

    Each block discards ``discards`` trajectories of its own, so s <= d (discards + 1). For the
    classical split of a risk epsilon, pass ``conformal_discards(n, epsilon / d)``.
    """
    calibration = checked_errors("calibration", calibration)
    widths = threshold(np.abs(calibration), discards)
    support = widths.size * (discards + 1)
    return Tube.box(widths, certify("bonferroni", len(calibration), support, beta))


def envelope_tube(calibration: ArrayLike, beta: float) -> Tube:
    """The smallest symmetric box around all calibration trajectories, with s <= H x states."""
    calibration = checked_errors("calibration", calibration)
    widths = np.abs(calibration).max(axis=0)
    return Tube.box(widths, certify("envelope", len(calibration), widths.size, beta))

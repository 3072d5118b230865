"""The paper's benchmark: its plant, its costs and the seeds of its published run."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array, as_count
from .costs import Cost
from .disturbances import PaperNoise, check_size, propagate
from .errors import InputError
from .plant import Problem
from .sets import Polytope

_L1_WEIGHTS = (np.diag([1, 0.25]), [[0.05]])
REPORTED_COST = Cost("quadratic", np.diag([1, 0.2]), [[0.05]])
"""The stage cost by which the paper scores a closed loop, whichever cost the MPC minimises."""
_COSTS = {
    "paper": Cost("l1", *_L1_WEIGHTS, P=np.diag([8, 2])),
    "l1": Cost("l1", *_L1_WEIGHTS),
    "quadratic": REPORTED_COST,
}


def double_integrator(horizon: int = 15, cost: str = "l1") -> Problem:
    """The paper's plant, limits and gains.

    ``"l1"`` and ``"quadratic"`` have terminal costs that satisfy the Lyapunov inequality.
    ``"paper"`` is ``"l1"`` with the terminal weights of the published run, which do not.
    """
    if cost not in _COSTS:
        raise InputError(f"cost must be one of {', '.join(_COSTS)}, not {cost!r}")
    return Problem(
        A=[[1, 1], [0, 1]],
        B=[[0.5], [1.0]],
        horizon=horizon,
        state_constraints=Polytope.box([-5, -2.5], [5, 2.5]),
        input_constraints=Polytope.box([-1.2], [1.2]),
        cost=_COSTS[cost],
        K=[[-0.593, -1.121]],
        Kf=[[-1, -1.5]],
    )


@dataclass(frozen=True, eq=False)
class Split:
    """Three independent sets of prediction errors, each of shape (trajectories, H, states)."""

    tuning: Array
    calibration: Array
    test: Array


def paper_errors(
    problem: Problem, rho: float, n_tune: int, n_cal: int, n_test: int, seed: int = 0
) -> Split:
    """Draw the three splits. ``seed`` is added to the paper's seeds, so 0 gives its draws."""
    law, offset = PaperNoise(rho), round(100 * rho) + as_count("seed", seed)
    draws = (
        law(np.random.default_rng(base + offset), count, problem.horizon)
        for base, count in ((50, n_tune), (100, n_cal), (200, n_test))
    )
    return Split(*(propagate(problem.A_K, w) for w in draws))


def paper_rollout_noise(rho: float, rollouts: int, steps: int, seed: int = 0) -> Array:
    """Closed-loop disturbances, with a generator for each rollout; ``seed`` 0 gives the paper's.

    Seeds lie a million apart, so that two values of ``seed`` share no rollout.
    """
    check_size(as_count("rollouts", rollouts, 1, 1_000_000), steps, 2)
    law, first = PaperNoise(rho), 9000 + 1_000_000 * as_count("seed", seed)
    return np.vstack([law(np.random.default_rng(first + i), 1, steps) for i in range(rollouts)])

"""The slow, obvious ways to take an MPC step. Each is set up once and returns x -> u, or NaN."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ctmpc_helpers import Controller
from ctmpc_helpers.arrays import Array
from ctmpc_helpers.terminal import tightened_limits

Step = Callable[[Array], Array]


def _tightened(controller: Controller) -> list[Array]:
    """State limits and input limits for t = 0..H-1."""
    limits = tightened_limits(controller.problem, controller.tube)[:-1]
    return np.hsplit(limits, [len(controller.problem.state_constraints.b)])


def cvxpy_step(controller: Controller, solver: str) -> Step:
    """A parametrised, vectorised cvxpy problem that is compiled once."""
    plant, cost, P = controller.problem, controller.problem.cost, controller.problem.terminal_weight
    x = cp.Parameter(plant.n)
    z, v = cp.Variable((plant.horizon + 1, plant.n)), cp.Variable((plant.horizon, plant.m))
    b_x, b_u = _tightened(controller)
    parts = [(z[:-1], cost.Q), (v, cost.R), (z[-1:], P)]
    if cost.kind == "l1":
        total = sum(cp.sum(cp.abs(rows @ weight.T)) for rows, weight in parts)
    else:
        total = sum(cp.sum_squares(rows @ np.linalg.cholesky(weight)) for rows, weight in parts)
    rules = [
        z[0] == x,
        z[1:] == z[:-1] @ plant.A.T + v @ plant.B.T,
        z[:-1] @ plant.state_constraints.F.T <= b_x,
        v @ plant.input_constraints.F.T <= b_u,
        controller.terminal.F @ z[-1] <= controller.terminal.b,
    ]
    program = cp.Problem(cp.Minimize(total), rules)

    def step(state: Array) -> Array:
        x.value = state
        with np.errstate(invalid="ignore"):  # cvxpy multiplies infinite bounds by zero
            program.solve(solver=solver)
        return np.full(plant.m, np.nan) if v.value is None else v.value[0]

    return step


def linprog_step(controller: Controller) -> Step:
    """A fresh ``scipy.optimize.linprog`` call on sparse matrices that are built once."""
    plant, cost, terminal = controller.problem, controller.problem.cost, controller.terminal
    n, m, H = plant.n, plant.m, plant.horizon
    states = n * (H + 1)
    weights = sparse.block_diag([*[cost.Q] * H, plant.terminal_weight, *[cost.R] * H])
    rows = sparse.block_diag(
        [*[plant.state_constraints.F] * H, terminal.F, *[plant.input_constraints.F] * H]
    )
    count = weights.shape[0]
    epigraph = -sparse.eye(count)
    A_ub = sparse.bmat([[weights, epigraph], [-weights, epigraph], [rows, None]], format="csc")
    b_x, b_u = _tightened(controller)
    b_ub = np.r_[np.zeros(2 * count), b_x.ravel(), terminal.b, b_u.ravel()]
    on_z = sparse.eye(states) - sparse.kron(sparse.eye(H + 1, k=-1), plant.A)
    on_v = -sparse.kron(sparse.eye(H + 1, H, k=-1), plant.B)
    A_eq = sparse.hstack([on_z, on_v, sparse.csc_matrix((states, count))], format="csc")
    objective = np.r_[np.zeros(states + H * m), np.ones(count)]

    def step(state: Array) -> Array:
        b_eq = np.r_[state, np.zeros(H * n)]
        result = linprog(objective, A_ub, b_ub, A_eq, b_eq, bounds=(None, None))
        return result.x[states : states + m] if result.success else np.full(m, np.nan)

    return step

"""The control problem: a linear plant, its constraints, its cost and its two gains."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_discrete_are

from .arrays import Array, as_array, as_count, frozen, powers
from .costs import Cost
from .errors import InputError
from .sets import Polytope

MAX_HORIZON = 500
MAX_DECISIONS = 2000
"""Limit on horizon x inputs: the online problem is dense in that many variables."""


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """The plant x+ = A x + B u + w, with everything that is fixed before any data are seen.

    Parameters
    ----------
    A, B
        Matrices of the discrete-time plant.
    horizon
        The prediction horizon H.
    state_constraints, input_constraints
        Bounded polytopes X and U with the origin in their interiors.
    cost
        The stage cost.
    K, Kf
        The ancillary and the terminal gain, for u = K x. Each must stabilise the plant, and
        defaults to the LQR gain for the cost's Q and R.
    """

    A: Array
    B: Array
    horizon: int
    state_constraints: Polytope
    input_constraints: Polytope
    cost: Cost
    K: Array
    Kf: Array

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        horizon: int,
        state_constraints: Polytope,
        input_constraints: Polytope,
        cost: Cost,
        K: ArrayLike | None = None,
        Kf: ArrayLike | None = None,
    ) -> None:
        n = len(as_array("A", A, (None, None)))
        A, B = frozen("A", A, (n, n)), frozen("B", B, (n, None))
        m = B.shape[1]
        if n == 0 or m == 0:
            raise InputError("the plant needs at least one state and one input")
        horizon = as_count("horizon", horizon, 1, min(MAX_HORIZON, MAX_DECISIONS // m))
        _check_constraints("state_constraints", state_constraints, n)
        _check_constraints("input_constraints", input_constraints, m)
        if not isinstance(cost, Cost):
            raise InputError("cost must be a Cost, such as Cost('quadratic', Q, R)")
        as_array("Q", cost.Q, (n, n))
        as_array("R", cost.R, (m, m))
        if cost.P is not None:
            as_array("P", cost.P, (None, n))
        vars(self).update(
            A=A,
            B=B,
            horizon=horizon,
            state_constraints=state_constraints,
            input_constraints=input_constraints,
            cost=cost,
            K=_stabilising_gain("K", K, A, B, cost),
            Kf=_stabilising_gain("Kf", Kf, A, B, cost),
        )

    @classmethod
    def from_system(cls, system: Any, *args: Any, **kwargs: Any) -> Problem:
        """Take A and B from a discrete-time python-control or scipy.signal state-space system.

        The other arguments are the constructor's, from ``horizon`` on.
        """
        if not hasattr(system, "dt"):
            raise InputError("expected a python-control or scipy.signal system")
        if not system.dt:
            raise InputError(
                "the system is not discrete-time; sample it first, with system.sample(dt) in "
                "python-control or system.to_discrete(dt) in scipy.signal"
            )
        if not hasattr(system, "A"):
            raise InputError(
                "the system has no state for the constraints to refer to; convert it first, "
                "with control.ss(system) or system.to_ss()"
            )
        return cls(system.A, system.B, *args, **kwargs)

    @property
    def n(self) -> int:
        """Number of states."""
        return self.B.shape[0]

    @property
    def m(self) -> int:
        """Number of inputs."""
        return self.B.shape[1]

    @property
    def A_K(self) -> Array:
        """The error dynamics A + B K."""
        return self.A + self.B @ self.K

    @property
    def A_f(self) -> Array:
        """The terminal dynamics A + B Kf."""
        return self.A + self.B @ self.Kf

    @cached_property
    def terminal_weight(self) -> Array:
        """The matrix P of the terminal cost."""
        P = self.cost.P if self.cost.P is not None else self.cost.lyapunov_weight(self.A_f, self.Kf)
        return frozen("P", P, (None, self.n))

    @cached_property
    def extent(self) -> Array:
        """The largest magnitude that each state may take."""
        return frozen("extent", np.abs(self.state_constraints.bounds()).max(axis=0), (self.n,))

    @cached_property
    def scales(self) -> Array:
        """How far each state may move alone before it reaches a limit within n steps under Kf.

        Tolerances are relative to it. Unlike the extent, it stays small when a state has a token
        limit such as 1e9 but drives a state or an input that has a real one.
        """
        rows = np.vstack([self.state_constraints.F, self.input_constraints.F @ self.Kf])
        used = rows / self.limits[:, None] @ powers(self.A_f, self.n + 1)
        return frozen("scales", 1 / np.abs(used).max(axis=(0, 1)), (self.n,))

    @property
    def error_directions(self) -> Array:
        """[F_x; F_u K]: the directions in which an error uses up each state and input limit."""
        return np.vstack([self.state_constraints.F, self.input_constraints.F @ self.K])

    @property
    def limits(self) -> Array:
        """[b_x; b_u]: the limits that go with :attr:`error_directions`."""
        return np.r_[self.state_constraints.b, self.input_constraints.b]

    @property
    def constraint_names(self) -> list[str]:
        """Each state and input constraint as text, such as ``x2 >= -2.5``."""
        return [
            _describe(letter, row, bound)
            for letter, region in (("x", self.state_constraints), ("u", self.input_constraints))
            for row, bound in zip(region.F, region.b, strict=True)
        ]


def _describe(letter: str, row: Array, bound: float) -> str:
    sign = -1 if (row <= 0).all() else 1
    terms = [
        f"{'-' if value < 0 else '+'} {'' if abs(value) == 1 else f'{abs(value):g} '}{letter}{i}"
        for i, value in enumerate(sign * row, start=1)
        if value
    ]
    return f"{' '.join(terms).removeprefix('+ ')} {'<=' if sign > 0 else '>='} {sign * bound + 0:g}"


def _check_constraints(name: str, region: Polytope, dim: int) -> None:
    if not isinstance(region, Polytope):
        raise InputError(f"{name} must be a Polytope, such as Polytope.box(lower, upper)")
    if region.dim != dim:
        raise InputError(f"{name} are for {region.dim} variables, but the plant has {dim}")
    if not region.F.any(axis=1).all():
        raise InputError(f"{name} have a row of F that is all zero; remove it")
    if region.is_empty():
        raise InputError(f"{name} are empty: no point meets them all; check lower against upper")
    if (region.b <= 0).any():
        row = int(np.argmin(region.b))
        raise InputError(
            f"{name} must hold strictly at the origin, but "
            f"{_describe('x' if 'state' in name else 'u', region.F[row], region.b[row])} does not; "
            "measure states and inputs from an operating point inside the constraints"
        )
    if not region.is_bounded():
        raise InputError(f"{name} are unbounded; give every variable finite limits, however wide")


def _lqr_gain(A: Array, B: Array, Q: Array, R: Array) -> Array:
    unit = 1 / np.sqrt(np.where(R.diagonal() > 0, R.diagonal(), 1))  # inputs of unit weight
    B, R = B * unit, R * np.outer(unit, unit)
    P = solve_discrete_are(A, B, Q, R)
    return -unit[:, None] * np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


def _stabilising_gain(name: str, gain: ArrayLike | None, A: Array, B: Array, cost: Cost) -> Array:
    remedy = f"the convention is u = {name} x, so check its sign, or leave it out for the LQR gain"
    if gain is None:
        remedy = f"(A, B) must be stabilisable and Q must weigh every unstable mode, or give {name}"
        if cost.kind == "l1":
            remedy = f"for that, Q and R must be symmetric positive semidefinite, {remedy}"
        try:
            gain = _lqr_gain(A, B, cost.Q, cost.R)
        except ValueError:  # NumPy's LinAlgError is one
            raise InputError(f"there is no LQR gain to use as {name}: {remedy}") from None
    gain = frozen(name, gain, B.T.shape)
    radius = np.abs(np.linalg.eigvals(A + B @ gain)).max()
    if radius >= 1 - 1e-12:
        raise InputError(
            f"A + B {name} is unstable: its spectral radius is {radius:.6g}, not below 1; {remedy}"
        )
    return gain

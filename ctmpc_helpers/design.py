"""From a problem and a set of disturbance trajectories to a verified, certified controller."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, as_array, as_count, as_probability
from .calibration import bonferroni_tube, collective_tube, ellipsoid_tube, envelope_tube
from .certificates import Certificate, max_discards, min_samples
from .diagnostics import sampling_warnings
from .disturbances import propagate, recover_disturbances
from .errors import InputError, NoDesignError
from .mpc import Controller
from .plant import Problem
from .sets import Polytope
from .terminal import Inclusion, inclusions, terminal_set
from .tight import mission_tube, tight_tube
from .tubes import Tube, close

TUBES = ("tight", "collective", "joint_cp", "bonferroni", "envelope")


@dataclass(frozen=True, eq=False)
class Design:
    """A certified tube and a terminal set that satisfy all five inclusions.

    Making one verifies them, and raises :class:`NoDesignError` if any fails. ``warnings`` lists
    signs that the data were not independent draws of one law; the certificate then does not apply.
    """

    problem: Problem
    tube: Tube
    terminal_set: Polytope
    warnings: tuple[str, ...] = ()
    certificate: Certificate = field(init=False)
    inclusions: tuple[Inclusion, ...] = field(init=False)

    def __post_init__(self) -> None:
        if self.tube.certificate is None:
            raise InputError("a design needs a calibrated tube, and this one has no certificate")
        report = inclusions(self.problem, self.tube, self.terminal_set)
        for item in report:
            if not item.holds:
                raise NoDesignError(
                    f"the {item.name} inclusion ({item.statement}) fails by {item.residual:.3g}"
                )
        vars(self).update(certificate=self.tube.certificate, inclusions=report)

    def controller(self) -> Controller:
        """A new controller for this design."""
        return Controller(self.problem, self.tube, self.terminal_set)


def split_in_half(trajectories: Array) -> tuple[Array, Array]:
    """Tuning and calibration halves, by a shuffle that depends only on the number of trajectories.

    Calibration gets the odd one. NumPy never changes the stream of ``RandomState``.
    """
    order = np.random.RandomState(0).permutation(len(trajectories))
    return trajectories[order[: len(order) // 2]], trajectories[order[len(order) // 2 :]]


def certified_tube(
    problem: Problem, name: str, tuning: Array, calibration: Array, risk: float, beta: float
) -> Tube:
    """The named tube, shift-compatible, with the largest discard budget that certifies the risk.

    ``tuning`` and ``calibration`` are prediction errors.
    """
    faces = _faces(problem, name)
    discards = max_discards(len(calibration), risk, beta, faces)
    if name == "tight":
        return tight_tube(problem, tuning, calibration, discards, beta)
    if name == "collective":
        raw = collective_tube(tuning, calibration, discards, beta)
    elif name == "joint_cp":
        raw = ellipsoid_tube(tuning, calibration, discards, beta)
    elif name == "bonferroni":
        raw = bonferroni_tube(calibration, discards // faces, beta)
    else:
        raw = envelope_tube(calibration, beta)
    return close(raw, problem.A_K)


def _faces(problem: Problem, name: str) -> int:
    """How many thresholds the named tube calibrates."""
    if name not in TUBES:
        raise InputError(f"there is no tube {name!r}; choose one of {', '.join(TUBES)}")
    return problem.horizon * problem.n if name in ("bonferroni", "envelope") else 1


def design_controller(
    problem: Problem,
    data: ArrayLike,
    *,
    risk: float = 0.05,
    confidence: float = 0.95,
    tube: str = "tight",
    residuals: bool = False,
    mission: int | None = None,
) -> Design:
    """Calibrate a tube, build its terminal set and verify every inclusion.

    Parameters
    ----------
    problem
        The plant, constraints, cost and gains, all chosen without looking at ``data``.
    data
        Independent trajectories, of shape (trajectories, steps, states), in the order they were
        recorded. Half shape the tube and half calibrate it. Steps beyond the horizon, or beyond
        the mission, are not used.
    risk, confidence
        The epsilon and the 1 - beta to certify.
    tube
        ``"tight"``, ``"collective"``, ``"joint_cp"``, ``"bonferroni"`` or ``"envelope"``.
    residuals
        Whether the data are prediction errors e_1, e_2, ... rather than disturbances.
    mission
        Certify that a run of this many steps from a feasible state stays feasible and safe,
        instead of certifying one horizon.

    Raises
    ------
    InputError
        If an argument is not valid.
    NoDesignError
        If there are too few trajectories, or the tube does not fit in the constraints.
    """
    risk, beta = as_probability("risk", risk), 1 - as_probability("confidence", confidence)
    beta = float(f"{beta:.12g}")  # 1 - 0.95 is 0.05
    needed = min_samples(risk, beta, _faces(problem, tube))
    if mission is not None and tube != "tight":
        raise InputError("the mission certificate uses the tight tube; do not name another")
    steps = problem.horizon if mission is None else as_count("mission", mission, 1)
    data = as_array("data", data, (None, None, problem.n))
    if data.size and (largest := max(data.max(), -data.min())) > 1e100:
        raise InputError(
            f"the data hold a value of size {largest:.3g}; if it marks a missing reading, delete "
            "its trajectory"
        )
    if data.shape[1] < steps:
        raise InputError(
            f"the data have shape {data.shape}: {data.shape[1]} steps to a trajectory, but the "
            f"{'horizon' if mission is None else 'mission'} needs {steps}"
        )
    if len(data) < max(2 * needed - 1, 4):
        raise NoDesignError(
            f"{len(data)} trajectories leave {len(data) - len(data) // 2} for calibration, but "
            f"{max(needed, 2)} are needed to certify a risk of {risk:g} with confidence "
            f"{confidence}. Supply at least {max(2 * needed, 4)} in all, or accept a higher risk"
        )
    data = data[:, :steps]
    warnings = tuple(sampling_warnings(data))
    if mission is None:
        halves = split_in_half(data if residuals else propagate(problem.A_K, data))
        calibrated = certified_tube(problem, tube, *halves, risk, beta)
    else:
        halves = split_in_half(recover_disturbances(problem.A_K, data) if residuals else data)
        calibrated = mission_tube(problem, *halves, max_discards(len(halves[1]), risk, beta), beta)
    design = Design(problem, calibrated, terminal_set(problem, calibrated), warnings)
    lift = design.controller().feasible_lift()
    if lift.is_empty():
        raise NoDesignError(
            "the tightened problem is infeasible from every state; relax the constraints or "
            "accept a higher risk"
        )
    return design

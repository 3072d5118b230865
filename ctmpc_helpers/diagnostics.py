"""Tests of the sampling assumption: do the trajectories look independent and alike?

Independent, identically distributed trajectories are equally likely to come in any order. Each test
marks the trajectories in which some feature exceeds its median, and asks whether the marks could
have fallen where they did by chance. The answer is a ratio of binomial coefficients, exact for any
law and any sample size, ties included. Passing does not prove the assumption.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaln

from .errors import InputError

_Marks = NDArray[np.bool_]
_Finding = tuple[float, str]  # a p-value, and what was seen

_MIN_COPIES = 30
_HASH_BASE = np.uint64(0x9E3779B97F4A7C15)


def sampling_warnings(trajectories: ArrayLike, *, false_alarm: float = 1e-4) -> list[str]:
    """Say in what ways the trajectories are clearly not independent and identically distributed.

    Parameters
    ----------
    trajectories
        Disturbances or errors of shape (trajectories, steps, states), in the order of recording.
    false_alarm
        Bound on the probability of a warning about order (dependence or drift) when the
        trajectories are independent and identically distributed, whatever their law.

    Returns
    -------
    list of str
        At most one message each for overlap, dependence and drift. Overlap means that many
        trajectories end exactly as others begin, in any order; independent trajectories with a
        continuous law never do that.

    Examples
    --------
    >>> w = np.random.default_rng(0).normal(size=(400, 10, 2))
    >>> sampling_warnings(w)
    []
    >>> print(sampling_warnings(w * np.linspace(1, 3, 400)[:, None, None])[-1][:22])
    The trajectories drift
    """
    data = np.asarray(trajectories, dtype=float)
    if data.ndim != 3:
        raise InputError(f"Expected shape (trajectories, steps, states), but got {data.shape}.")
    if len(data) < 8 or data.size == 0:
        return []
    serial: list[_Finding] = []
    drift: list[_Finding] = []
    for state, values in enumerate(data.transpose(2, 1, 0), start=1):
        values = np.ascontiguousarray(values)  # (steps, trajectories)
        features = {"mean": values.mean(axis=0), "size": abs(values - values.mean()).mean(axis=0)}
        for name, feature in features.items():
            marks, label = _above_median(feature), f"the {name} of state {state}"
            serial.append((_runs_p(marks), f"{label} is related from one to the next"))
            drift += _stretches(marks, label)
        seen = f"state {state} at the end of one predicts its values in the next"
        serial += [(p, seen) for p in _carry_over(_above_median(values))]

    warnings = []
    if copies := _shifted_copies(data):
        warnings.append(
            f"The trajectories overlap: {copies} of {len(data)} end exactly as another "
            "begins. Overlapping windows are not independent, so the certificate does not apply. "
            "Cut the log into disjoint windows."
        )
    if evidence := _strongest(serial, false_alarm / 2):
        warnings.append(
            f"Successive trajectories are dependent: {evidence}. The certificate assumes "
            "independent trajectories and does not apply. Use windows that do not overlap and "
            "leave a pause between them, or model the slow part of the disturbance as a state."
        )
    if evidence := _strongest(drift, false_alarm / 2):
        warnings.append(
            f"The trajectories drift: {evidence}. The certificate assumes one unchanging "
            "distribution and does not apply. Calibrate on data from the conditions in which the "
            "controller will run, or remove the trend."
        )
    return warnings


def _above_median(values: NDArray[np.float64]) -> _Marks:
    return values > np.median(values, axis=-1, keepdims=True)


def _strongest(findings: list[_Finding], level: float) -> str:
    """Describe the smallest p-value if it passes Bonferroni's correction, or return ""."""
    p, seen = min(findings)
    p *= len(findings)
    return f"{seen} (p ≤ {max(p, 1e-15):.1g})" if p <= level else ""


def _log_choose(n: int, k: NDArray[np.int_]) -> NDArray[np.float64]:
    """log C(n, k), which is -inf for k outside 0..n."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _two_sided(log_weights: NDArray[np.float64], observed: int) -> float:
    """Twice the smaller tail at `observed` of the law on 0, 1, ... with these log weights."""
    weights = np.exp(log_weights - log_weights.max())
    return float(2 * min(weights[: observed + 1].sum(), weights[observed:].sum()) / weights.sum())


def _runs_p(marks: _Marks) -> float:
    """The Wald-Wolfowitz test: are there too few or too many changes along the marks?"""
    ones, zeros = int(marks.sum()), int((~marks).sum())
    if not ones or not zeros:
        return 1.0
    changes = np.arange(len(marks))
    more, fewer = changes // 2, (changes - 1) // 2
    log_weights = np.logaddexp(
        _log_choose(ones - 1, more) + _log_choose(zeros - 1, fewer),
        _log_choose(ones - 1, fewer) + _log_choose(zeros - 1, more),
    )
    return _two_sided(log_weights, int((marks[1:] != marks[:-1]).sum()))


def _fisher_p(first: _Marks, second: _Marks) -> float:
    """Fisher's exact test: do two sets of marks coincide too often or too rarely?"""
    n, a, b, both = len(first), int(first.sum()), int(second.sum()), int((first & second).sum())
    if abs(both - a * b / n) ** 2 <= a * (n - a) * b * (n - b) / n**3:
        return 1.0  # within a standard deviation of the mean: not worth the sum
    k = np.arange(min(a, b) + 1)
    return _two_sided(_log_choose(a, k) + _log_choose(n - a, b - k), both)


def _carry_over(marks: _Marks) -> list[float]:
    """Test the last step of a trajectory against each step of the next, in disjoint pairs."""
    return [
        _fisher_p(marks[-1, start:-1:2], step[start + 1 :: 2]) for step in marks for start in (0, 1)
    ]


def _stretches(marks: _Marks, label: str) -> list[_Finding]:
    """Test each half, quarter and eighth of the record against the rest."""
    findings = []
    for parts in (2, 4, 8):
        part_of = np.arange(len(marks)) * parts // len(marks)
        for inside in part_of == np.arange(parts)[:, None]:
            first, last = np.flatnonzero(inside)[[0, -1]] + 1
            way = "larger" if marks[inside].mean() > marks.mean() else "smaller"
            seen = f"{label} is {way} in trajectories {first} to {last} than in the rest"
            findings.append((_fisher_p(marks, inside), seen))
    return findings


def _shifted_copies(data: NDArray[np.float64]) -> int:
    """Count trajectories that end exactly as another begins, for some length; 0 if few do.

    Rounded values also match by chance, but then two beginnings or two ends match about as often.
    So the count must be ten times that of such repeats.
    """
    count, steps, states = data.shape
    powers = np.cumprod(np.full(steps + states, _HASH_BASE))  # modulo 2**64

    def fingerprint(step: int) -> np.ndarray:
        bits = data[:, step].view(np.uint64)
        mixed = (bits ^ (bits >> np.uint64(32))) @ powers[:states]
        return mixed ^ (mixed >> np.uint64(29))

    beginning = end = np.zeros(count, dtype=np.uint64)
    for k in range(steps - 1):  # polynomial hashes of the first and the last k + 1 steps
        beginning = beginning + fingerprint(k) * powers[k]
        end = (end + fingerprint(steps - 1 - k)) * _HASH_BASE
        copies = int(np.isin(end[end != beginning], beginning).sum())
        if copies >= _MIN_COPIES:
            repeats = 2 * count - len(np.unique(beginning)) - len(np.unique(end))
            if copies > 10 * repeats:
                return copies
    return 0

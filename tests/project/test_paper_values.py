"""The library and the built chapter against the values that the paper prints."""

import json

import numpy as np
import pytest
from checkout import BOOK

from benchmarks.study import run_study
from ctmpc_helpers import Controller

RISKS = [
    [0.0467, 0.0261, 0.0254, 0.0059],
    [0.0426, 0.0195, 0.0176, 0.0055],
    [0.0392, 0.0151, 0.0114, 0.0018],
    [0.0388, 0.0162, 0.0077, 0.0039],
    [0.0409, 0.0195, 0.0060, 0.0009],
]
REDUCTIONS = [[0.172, 0.313], [0.202, 0.358], [0.271, 0.451], [0.355, 0.546], [0.454, 0.663]]
COSTS = [56.89, 56.83, 57.29, 58.77]
TUBES = ["collective", "joint_cp", "bonferroni", "envelope"]


def printed(values, digits):
    return [f"{value:.{digits}f}" for value in np.ravel(values)]


def test_the_library_reproduces_the_study():
    values = run_study(Controller)
    assert printed(values[:20], 4) == printed(RISKS, 4)
    assert printed(values[20:24], 2) == printed(COSTS, 2)
    assert values[24:] == [407, 395]


@pytest.mark.book
def test_the_chapter_reproduces_the_study():
    results = json.loads((BOOK / "results/numerics.json").read_text())
    rows, loops = results["open_loop"], [results["closed_loop"][name] for name in TUBES]
    assert [row["rho"] for row in rows] == [0, 0.3, 0.6, 0.85, 0.95]
    assert printed([[row[name] for name in TUBES] for row in rows], 4) == printed(RISKS, 4)
    reductions = [[row["sum_reduction"], row["area_reduction"]] for row in rows]
    assert printed(reductions, 3) == printed(REDUCTIONS, 3)
    assert printed([loop["cost"] for loop in loops], 2) == printed(COSTS, 2)
    assert [loop["runs"] for loop in loops] == [40, 40, 40, 20]
    assert not any(loop["failures"] or loop["violations"] for loop in loops)
    assert [results["feasible_points"][name] for name in TUBES[::2]] == [407, 395]

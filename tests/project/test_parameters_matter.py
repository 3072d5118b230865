"""Each parameter, changed on its own, changes what its chapter computes."""

import json

import pytest
import yaml
from checkout import NOTEBOOKS, ROOT, run

from ctmpc_helpers.publishing.catalogue import read_notebook

SMALL = yaml.safe_load((ROOT / "examples/short-and-small.yml").read_text()) | {
    "rho": 0.85,
    "rhos": [0.5],
    "n_cal": 700,
    "discards": 20,
    "long_rollouts": 500,
    "backup_rollouts": 50,
    "splits": 200,
}
OTHER = {"seed": 8, "template": "box", "time_limit": 0.001, "rho_after": 0.5, "terminal_size": 1.1}
FILES = {"problem", "data", "residuals"}  # tests/files runs the chapter on a reader's files


def other_value(name, value):
    if name in OTHER:
        return OTHER[name]
    if isinstance(value, list):
        return [0.8 * entry for entry in value]
    return value + value // 4 if isinstance(value, int) else 0.5 * value


def computed(chapter, parameters, folder):
    """The numbers behind every figure and table, and the results, but no timings."""
    folder.mkdir()
    (folder / "parameters.yml").write_text(json.dumps(parameters))
    options = ("--no-html", "--params", "parameters.yml", "--out", "out")
    run("ctmpc", "run", chapter, *options, cwd=folder)
    results = json.loads(next(folder.glob("out/results/*.json")).read_text("utf-8"))
    for key in {"parameters", "changed_parameters", "checks", *parameters}:
        results.pop(key, None)
    tables = (path for path in folder.glob("out/*/*.csv") if "run-time" not in path.name)
    return results, {path.name: path.read_bytes() for path in tables}


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_each_parameter_changes_the_result(path, tmp_path):
    declared = read_notebook(path).parameters
    base = {name: SMALL.get(name, declared[name].default) for name in declared.keys() - FILES}
    if "repeats" in base:
        base["repeats"] = {4000: 400, 400: 50, 100: 10}[base["repeats"]]
    usual = computed(path.stem, base, tmp_path / "base")
    idle = [
        name
        for name, value in base.items()
        if computed(path.stem, base | {name: other_value(name, value)}, tmp_path / name) == usual
    ]
    assert idle == []

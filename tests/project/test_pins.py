import tomllib

import yaml
from checkout import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def pins(lines):
    pairs = (line.split("==") for line in lines if not line.startswith(("#", "-")))
    return {canonicalize_name(name): version for name, version in pairs}


PINS = pins((ROOT / "constraints.txt").read_text().splitlines())


def test_every_dependency_is_pinned_within_its_range():
    for wanted in map(
        Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]
    ):
        assert PINS[canonicalize_name(wanted.name)] in wanted.specifier


def test_the_conda_environment_agrees():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    names = [canonicalize_name(Requirement(entry).name) for entry in PROJECT["dependencies"]]
    assert pins(pip["pip"]) == {name: PINS[name] for name in names}
    assert "--constraint constraints.txt" in pip["pip"]
    assert PROJECT["requires-python"].replace(">=", "python=") in conda

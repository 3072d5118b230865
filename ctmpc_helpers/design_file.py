"""The design file: a verified design as JSON. Reading one needs no package beyond the solvers."""

import hashlib
import json
import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from . import atomic
from .arrays import as_count, as_probability
from .certificates import Certificate, risk_bound
from .costs import Cost
from .design import Design
from .errors import InputError, NoDesignError
from .mpc import Controller
from .plant import Problem
from .sets import Polytope
from .tubes import Tube

FORMAT_VERSION = 1
MAX_BYTES = 200_000_000


def save_design(design: Design, path: str | os.PathLike[str]) -> None:
    """Write a design file atomically: an earlier file stays whole if writing fails."""
    problem, cost = design.problem, design.problem.cost
    weights = {"Q": cost.Q, "R": cost.R} | ({} if cost.P is None else {"P": cost.P})
    record = {
        "format_version": FORMAT_VERSION,
        "problem": {
            **{name: getattr(problem, name).tolist() for name in ("A", "B", "K", "Kf")},
            "horizon": problem.horizon,
            "cost": {"type": cost.kind} | {name: w.tolist() for name, w in weights.items()},
            "state_constraints": _rows(problem.state_constraints),
            "input_constraints": _rows(problem.input_constraints),
        },
        "tube": {"G": design.tube.G.tolist(), "alpha": design.tube.alpha.tolist()},
        "terminal_set": _rows(design.terminal_set),
        "certificate": {k: v for k, v in asdict(design.certificate).items() if v is not None},
        "warnings": list(design.warnings),
    }
    atomic.write_text(path, json.dumps(record | {"sha256": _digest(design)}, indent=1) + "\n")


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read a design file, and verify its certificate and its five inclusions again.

    Raises :class:`InputError` if the file is missing, damaged or from a newer release.
    """
    damaged = f"{path} is not a usable design file"
    remedy = "Restore it, or make it again with `ctmpc design`"
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise ValueError(f"it is larger than {MAX_BYTES:,} bytes")
        record = json.loads(Path(path).read_bytes(), parse_float=_number)
        version = as_count("format_version", record["format_version"], 1)
        if version <= FORMAT_VERSION:
            return _design(record)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{damaged}: it is not valid JSON ({error}). {remedy}") from None
    except KeyError as error:
        raise InputError(f"{damaged}: the key {error} is missing. {remedy}") from None
    except (TypeError, AttributeError, RecursionError):
        raise InputError(f"{damaged}: its entries are not laid out as expected. {remedy}") from None
    except (ValueError, NoDesignError) as error:
        raise InputError(f"{damaged}: {error}. {remedy}") from None
    raise InputError(
        f"{path} has format_version {version}, newer than the {FORMAT_VERSION} that this release "
        "reads; upgrade the package"
    )


def load_controller(path: str | os.PathLike[str]) -> Controller:
    """The controller of a design file: ``u = controller(x)``, or :class:`InfeasibleError`."""
    return load_design(path).controller()


def _number(text: str) -> float:
    """JSON has one kind of number, and some tools write the count 15 as 15.0."""
    value = float(text)
    return int(value) if value.is_integer() and 0 < value < 2**53 else value


def _rows(region: Polytope) -> dict[str, Any]:
    return {"F": region.F.tolist(), "b": region.b.tolist()}


def _design(record: dict[str, Any]) -> Design:
    def polytope(entry: dict[str, Any]) -> Polytope:
        return Polytope(entry["F"], entry["b"])

    plant, cost, stated = record["problem"], record["problem"]["cost"], record["certificate"]
    problem = Problem(
        plant["A"],
        plant["B"],
        plant["horizon"],
        polytope(plant["state_constraints"]),
        polytope(plant["input_constraints"]),
        Cost(cost["type"], cost["Q"], cost["R"], cost.get("P")),
        plant["K"],
        plant["Kf"],
    )
    certificate = Certificate(
        str(stated["method"]),
        stated["N"],
        stated["s"],
        stated["beta"],
        as_probability("epsilon", stated["epsilon"]),
        as_count("mission", stated["mission"], 1) if "mission" in stated else None,
    )
    supported = risk_bound(certificate.N, certificate.s, certificate.beta)
    if certificate.epsilon < supported and not math.isclose(certificate.epsilon, supported):
        raise ValueError(
            f"it claims epsilon = {certificate.epsilon:g}, but N, s and beta give {supported:g}"
        )
    tube = Tube(record["tube"]["G"], record["tube"]["alpha"], certificate)
    warnings = tuple(map(str, record.get("warnings", ())))
    design = Design(problem, tube, polytope(record["terminal_set"]), warnings)
    if "sha256" in record and record["sha256"] != _digest(design):
        raise ValueError("its numbers do not match its checksum, so they changed after calibration")
    return design


def _digest(design: Design) -> str:
    """A checksum of what the certificate speaks of, and the inclusions cannot vouch for."""
    problem, tube, stated = design.problem, design.tube, design.certificate
    counts = [stated.N, stated.s, stated.beta, stated.mission or 0]
    arrays = (problem.A, problem.B, problem.K, tube.G, tube.alpha)
    numbers = counts + [number for array in arrays for number in array.ravel().tolist()]
    return hashlib.sha256(" ".join((float(x) + 0.0).hex() for x in numbers).encode()).hexdigest()

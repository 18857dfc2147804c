"""A solution on disk: JSON for what it is, plain arrays for its model, CSV for its history."""

import json
import zipfile
from contextlib import ExitStack
from dataclasses import asdict
from hashlib import sha256
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from stefan_eqx.errors import InputError
from stefan_eqx.files import atomic
from stefan_eqx.model.jet import Model
from stefan_eqx.model.solution import Estimate, Solution, Verdict
from stefan_eqx.model.spectral import Spectral
from stefan_eqx.problem.serial import from_json, to_json

FORMAT_VERSION = 1
FILES = ("solution.json", "solution.npz", "history.csv")


def save(solution: Solution, folder: str | PathLike[str]) -> None:
    """All three files are written in full before any of them replaces an older one."""
    with ExitStack() as stack:
        description, arrays, history = (stack.enter_context(atomic(Path(folder, name))) for name in FILES)
        np.savez(arrays, allow_pickle=False, **solution._model.arrays())
        table = np.column_stack(list(solution.history.values()))
        np.savetxt(history, table, "%.10g", ",", header=",".join(solution.history), comments="", encoding="utf-8")
        content = {
            "format_version": FORMAT_VERSION,
            "model": "spectral" if isinstance(solution._model, Spectral) else "networks",
            "model_sha256": sha256(arrays.read_bytes()).hexdigest(),
            "method": solution.method,
            "seed": solution.seed,
            "settings": dict(solution.settings),
            "versions": dict(solution.versions),
            "wall_reached": solution._wall_reached,
            "noise": solution.noise,
            "unknown": {name: asdict(estimate) for name, estimate in solution.unknown.items()},
            "verdict": asdict(solution.verdict),
            "problem": to_json(solution.problem),
        }
        description.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def load(folder: str | PathLike[str]) -> Solution:
    """Open a run's folder, or the `--out` of `stefan-eqx solve`."""
    for name in FILES:
        if not Path(folder, name).is_file():
            raise InputError(f"{folder} holds no saved solution: {name} is not there")
    description, arrays, history = (Path(folder, name) for name in FILES)
    try:
        content = json.loads(description.read_text(encoding="utf-8"))
        if content["format_version"] > FORMAT_VERSION:
            version = content["format_version"]
            raise InputError(
                f"{description} has format {version}, which is newer than this release: upgrade stefan-eqx"
            )
        if content["model_sha256"] != sha256(arrays.read_bytes()).hexdigest():
            raise InputError(f"{arrays} is damaged, or belongs to another solution than {description.name}")
        return _restore(content, arrays, history)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"the solution in {folder} is damaged ({type(error).__name__}: {error})") from error


def _restore(content: dict[str, Any], arrays: Path, history: Path) -> Solution:
    problem = from_json(content["problem"])
    unknown = {name: Estimate(**estimate) for name, estimate in content["unknown"].items()}
    with np.load(arrays, allow_pickle=False) as archive:
        stored = dict(archive)
    model: Model
    if content["model"] == "spectral":
        model = Spectral.restore(problem, stored)
    else:
        from stefan_eqx.model.network_pair import NetworkPair

        model = NetworkPair.restore(problem, {name: estimate.value for name, estimate in unknown.items()}, stored)
    header, *rows = history.read_text(encoding="utf-8").splitlines()
    columns = dict(zip(header.split(","), np.loadtxt(rows, delimiter=",", ndmin=2).T, strict=True))
    verdict = content["verdict"] | {key: tuple(content["verdict"][key]) for key in ("reasons", "notes")}
    same = {key: content[key] for key in ("method", "seed", "settings", "versions", "noise")}
    return Solution(
        problem=problem,
        unknown=unknown,
        history=columns,
        verdict=Verdict(**verdict),
        _model=model,
        _wall_reached=content["wall_reached"],
        **same,
    )

"""This module turns a posterior and its ensemble into plain data and arrays, and back."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import cache, partial
from typing import Any

import numpy as np

from stefan_eqx.ensemble import Ensemble, Member, Outcome
from stefan_eqx.physics import Model
from stefan_eqx.posterior import Parametrisation, Posterior
from stefan_eqx.problem import Discrepancy
from stefan_eqx.storage.ensemble import Arrays, packed, unpacked

Restore = Callable[[Mapping[str, float], Arrays], Model]
"""Such a function makes a model from its unknown constants and its arrays."""


def stored_posterior(posterior: Posterior) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the posterior's part of a solution's description, and of its arrays."""
    constants, ensemble = posterior.constants, posterior.ensemble
    description: dict[str, Any] = {
        "names": constants.names,
        "guess": constants.guess.tolist(),
        "unit": constants.unit.tolist(),
        "signed": list(constants.signed),
        "front_size": posterior.front_size,
        "discrepancy": posterior.discrepancy and asdict(posterior.discrepancy),
    }
    arrays = {"posterior.mean": posterior.mean, "posterior.factor": posterior.factor}
    if ensemble is None:
        return description, arrays
    layouts, numbers = packed([member.outcome.model.arrays() for member in ensemble.members])
    members = [
        {"constants": dict(member.outcome.constants), "wall": member.outcome.wall_reached}
        | {"arrays": layout}
        for member, layout in zip(ensemble.members, layouts, strict=True)
    ]
    description["ensemble"] = {
        "directions": [member.direction for member in ensemble.members],
        "steps": [member.step for member in ensemble.members],
        "front_directions": list(ensemble.front_directions),
        "mesh_errors": dict(ensemble.mesh_errors),
    }
    # The members' own description is long, and of no use to one who reads solution.json.
    text = np.frombuffer(json.dumps(members).encode(), np.uint8)
    return description, arrays | numbers | {"ensemble.members": text}


def saved_posterior(saved: Mapping[str, Any], arrays: Arrays, restore: Restore) -> Posterior:
    """Return the posterior that `stored_posterior` described."""
    guess, unit = np.array(saved["guess"]), np.array(saved["unit"])
    ensemble, discrepancy = saved.get("ensemble"), saved.get("discrepancy")
    return Posterior(
        mean=arrays["posterior.mean"],
        factor=arrays["posterior.factor"],
        constants=Parametrisation(saved["names"], guess, unit, saved.get("signed", ())),
        front_size=saved["front_size"],
        discrepancy=discrepancy and Discrepancy(**discrepancy),
        ensemble=ensemble and _saved_ensemble(ensemble, arrays, restore),
    )


def _saved_ensemble(saved: Mapping[str, Any], arrays: Arrays, restore: Restore) -> Ensemble:
    """Return a saved ensemble, whose models are made only when they are asked for."""
    described = cache(lambda: json.loads(arrays["ensemble.members"].tobytes()))

    def outcome(index: int) -> Outcome:
        """Return the solution of one member."""
        own = described()[index]
        model = restore(own["constants"], unpacked(own["arrays"], arrays))
        return Outcome(model, own["constants"], own["wall"])

    places = enumerate(zip(saved["directions"], saved["steps"], strict=True))
    return Ensemble(
        members=[
            Member(make=partial(outcome, index), direction=direction, step=step)
            for index, (direction, step) in places
        ],
        front_directions=saved["front_directions"],
        mesh_errors=saved["mesh_errors"],
    )

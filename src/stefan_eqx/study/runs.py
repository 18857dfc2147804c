"""The configuration becomes a manifest: the experiments, and the runs of each one's grid."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from stefan_eqx.errors import InputError
from stefan_eqx.problem import Formula, Problem, require_determined, unstated_functions
from stefan_eqx.problem.file.reader import read_with_summaries
from stefan_eqx.solvers.methods import EVERY_METHOD, METHODS, in_order
from stefan_eqx.storage import FILES
from stefan_eqx.study.config import (
    GIVEN,
    Config,
    ExperimentConfig,
    Only,
    refuse,
    unknown_name,
    validate,
)
from stefan_eqx.study.data import read_reference
from stefan_eqx.study.manifest import Experiment, Manifest, Run, data_file, is_classical
from stefan_eqx.study.metrics import QUANTITIES
from stefan_eqx.study.variants import (
    ON_REQUEST,
    Variant,
    experiment_variants,
    study_variants,
    swept_experiments,
)
from stefan_eqx.study.withholding import stated_data


def build_manifest(raw: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Manifest:
    """Return the manifest of a configuration, or raise an InputError that names a faulty key.

    `raw` is the merged configuration, and `overrides` the part of it that came from the command
    line. A method that cannot solve an experiment is left out of it, unless the experiment names
    it, which is an error.
    """
    config = validate(Config, raw)
    read = cache(lambda path, constants: read_with_summaries(path, json.loads(constants)))
    variants = study_variants(config)
    methods = {
        name: experiment_variants(config, name, overrides or {}) for name in config.experiments
    }
    variants += [each for own in methods.values() for each in own]
    only = _checked_only(config, variants)
    experiments: dict[str, Experiment] = {}
    runs: list[Run] = []
    refusals = []
    for name, family, entry in swept_experiments(config):
        chosen = [
            method
            for method in methods[family]
            if {method.name, method.family} & set(only.methods or [method.name])
        ]
        if not ({name, family} & set(only.experiments or [name]) and chosen):
            continue
        try:
            problem, accounts = read(path := Path(entry.problem), json.dumps(entry.constants))
        except InputError as error:
            raise refuse(f"experiments.{family}.problem", str(error)) from None
        named = [account.file for account in accounts]
        if problem.joint_prior is not None:
            named += [f"{problem.joint_prior.folder}/{file}" for file in FILES]
        files = sorted({path.as_posix(), *((path.parent / file).as_posix() for file in named)})
        experiment = _experiment(family, entry, problem, methods[family])
        experiment = replace(experiment, name=name, files=files)
        for method in chosen:
            if refusal := EVERY_METHOD[method.solver].refusal(experiment.specimen):
                refusals.append(f"{method.name} cannot solve {name}: {refusal}.")
                if method.is_named:
                    raise refuse(f"experiments.{family}.methods", refusals[-1])
            else:
                experiments[name] = experiment
                runs += _grid_runs(experiment, entry, method, config.seeds)
        if name not in experiments and not only.methods:
            raise refuse(
                f"experiments.{family}", f"none of the study's methods can solve it. {refusals[-1]}"
            )
    if not runs:
        cause = f"A method must be under `methods`, and {ON_REQUEST} under an experiment's own."
        raise refuse(
            "only" if config.only else "methods",
            f"leaves nothing to run. {refusals[0] if refusals else cause}",
        )
    names = tuple(dict.fromkeys(each.name for each in variants))
    if config.baseline not in (None, *names):
        raise refuse("baseline", unknown_name(str(config.baseline), "method", names))
    return Manifest(experiments, tuple(runs), baseline=config.baseline, methods=names)


def _checked_only(config: Config, variants: Sequence[Variant]) -> Only:
    """Return the configuration's `only`, once its experiments and methods are known to exist."""
    only = config.only or Only()
    experiments = [name for each in swept_experiments(config) for name in each[1::-1]]
    known = in_order([*METHODS, *(name for each in variants for name in (each.name, each.family))])
    for kind, names, allowed in (
        ("experiment", only.experiments, list(dict.fromkeys(experiments))),
        ("method", only.methods, known),
    ):
        for name in names or ():
            if name not in allowed:
                raise refuse(f"only.{kind}s", unknown_name(name, kind, allowed))
    return only


def _experiment(
    name: str, entry: ExperimentConfig, problem: Problem, methods: Sequence[Variant]
) -> Experiment:
    """Return the experiment that a configuration's `entry` makes of `problem`.

    Raise an InputError if it is given what the problem cannot supply, or too little to determine
    the solution.
    """
    key = f"experiments.{name}"
    drawn = {"measurements"} if entry.measurements else set()
    stated = stated_data(problem)
    given = stated | drawn if entry.given is None else set(entry.given)
    is_direct = (
        not unstated_functions(problem)
        and not problem.unknown
        and stated <= {"initial", "boundaries"}
    )
    if entry.noise and not drawn:
        raise refuse(
            f"{key}.noise",
            "needs `measurements`, the sizes of the data sets to draw, such as [50].",
        )
    if drawn and "measurements" not in given:
        raise refuse(f"{key}.measurements", "needs `measurements` in `given`.")
    values = _reference_values(f"{key}.reference", entry, problem)
    if drawn and problem.exact is None and not is_direct and not values:
        raise refuse(
            f"{key}.measurements",
            f"are drawn from an `exact` block or from the direct solution, and {entry.problem} has "
            "neither: a direct problem states its initial state and every wall, and has no "
            "unknown, measurement, final state or front.",
        )
    derivable = {"final", "front"} if problem.exact else set()
    if lacking := sorted(given - stated - drawn - derivable):
        can_draw = lacking[0] == "measurements" and (problem.exact or is_direct or values)
        remedy = " List the sizes to draw, such as `measurements: [50]`." if can_draw else ""
        raise refuse(f"{key}.given", f"{entry.problem} states no {lacking[0]}.{remedy}")
    if problem.layers and "initial" not in given:
        raise refuse(
            f"{key}.given", "needs `initial`: the initial state of layers cannot be inferred."
        )
    unknown = _checked_guesses(key, entry, problem)
    try:
        experiment = Experiment.pose(
            name,
            problem,
            file=Path(entry.problem).as_posix(),
            given=[word for word in GIVEN if word in given],
            unknown=unknown,
            is_drawn=bool(drawn),
            from_exact=entry.given is not None,
            **({"constants": entry.constants} if entry.constants else {}),
        )
        require_determined(experiment.specimen)
    except InputError as error:
        raise refuse(key, f"{entry.problem}: {error}") from None
    # Without networks or drawn data, the direct solution would only be scored against itself.
    is_worth_scoring = bool(drawn) or not all(is_classical(method.solver) for method in methods)
    about = entry.reference.model_dump(include={"error", "source"}) if entry.reference else {}
    return replace(
        experiment,
        has_reference=problem.exact is None and not values and is_direct and is_worth_scoring,
        reference_files=values,
        about=about | ({"description": entry.description} if entry.description else {}),
    )


def _reference_values(key: str, entry: ExperimentConfig, problem: Problem) -> dict[str, str]:
    """Return the files of an experiment's reference values by their quantity, once they are read.

    Raise an InputError if one is faulty, or has too few points to draw the data sets from.
    """
    if entry.reference is None:
        return {}
    files = entry.reference.model_dump(include={"temperature", "front"}, exclude_none=True)
    if problem.exact is not None:
        raise refuse(key, f"{entry.problem} has an `exact` block, which is its truth. Keep one.")
    if not files:
        raise refuse(key, "needs a file under `temperature` or `front`.")
    try:
        values = read_reference(files, problem)
    except InputError as error:
        raise refuse(key, str(error)) from None
    count = len(values["temperature"]["u"]) if "temperature" in values else 0
    if count < (wanted := max(entry.measurements or [0])):
        raise refuse(
            key, f"has {count:,} temperatures, among which {wanted:,} measurements are to be drawn."
        )
    return files


def _checked_guesses(key: str, entry: ExperimentConfig, problem: Problem) -> dict[str, float]:
    """Return the guesses of an experiment's unknown constants, sorted by name.

    Raise an InputError if one is no constant of the problem, is guessed as 0, or has the name of
    another quantity in metrics.csv.
    """
    constants = [name for name, value in problem.constants.items() if isinstance(value, Formula)]
    for constant, guess in entry.unknown.items():
        if constant not in constants:
            raise refuse(f"{key}.unknown", unknown_name(constant, "constant", constants))
        if guess == 0:
            raise refuse(
                f"{key}.unknown.{constant}",
                "an unknown keeps the sign of its guess, so that cannot be 0.",
            )
    names = {*entry.unknown, *problem.unknown, *(each.name for each in problem.quantities)}
    interval_ends = {f"{name}_{end}" for name in names for end in ("low", "high")}
    if taken := sorted(names & {*QUANTITIES, *interval_ends}):
        raise refuse(
            key,
            f"metrics.csv has a quantity {taken[0]!r} of its own. Give yours another name.",
        )
    return dict(sorted(entry.unknown.items()))


def _grid_runs(
    experiment: Experiment, entry: ExperimentConfig, method: Variant, seeds: Sequence[int]
) -> Iterator[Run]:
    """Yield one method's runs of an experiment: one for each size, noise level and seed."""
    readings = experiment.posed.readings
    for size, noise, seed in product(entry.measurements or [0], entry.noise or [0.0], seeds):
        yield Run(
            experiment=experiment.name,
            method=method.name,
            solver=method.solver,
            family=method.family if method.swept else "",
            swept=method.swept,
            measurements=size if readings is None else readings.total() - len(readings.spikes),
            noise=noise,
            seed=seed,
            data=data_file(experiment.name, size, noise, seed) if size else None,
            settings=method.settings,
        )

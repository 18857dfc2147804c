"""The configuration becomes a manifest: the experiments, and the runs of each one's grid.

An experiment's methods are built in, or are variants that inherit settings by `like`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from stefan_eqx.errors import InputError
from stefan_eqx.problem import Formula, Problem, require_determined, unstated_functions
from stefan_eqx.problem.file.reader import read_with_summaries
from stefan_eqx.solvers.methods import METHODS, in_order
from stefan_eqx.study.config import (
    GIVEN,
    Config,
    ExperimentConfig,
    Only,
    check_name,
    refuse,
    unknown_name,
    validate,
)
from stefan_eqx.study.manifest import Experiment, Manifest, Run, data_file, trains_networks
from stefan_eqx.study.metrics import QUANTITIES
from stefan_eqx.study.withholding import stated_data

# The paper uses this method for one experiment, so it runs only where it is named.
ON_REQUEST = "adam-adaptive"


@dataclass(frozen=True, kw_only=True)
class Variant:
    """A variant is a method as one experiment runs it: a built-in `solver` and all its settings."""

    name: str
    solver: str
    settings: dict[str, Any]
    is_named: bool
    """Whether the experiment names it. Otherwise it runs only if it can solve the problem."""


def build_manifest(raw: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Manifest:
    """Return the manifest of a configuration, or raise an InputError that names a faulty key.

    `raw` is the merged configuration, and `overrides` the part of it that came from the command
    line. A method that cannot solve an experiment is left out of it, unless the experiment names
    it, which is an error.
    """
    config = validate(Config, raw)
    read = cache(read_with_summaries)
    for name in config.methods:
        _resolve(config, "methods", name, {})
    methods = {name: _variants(config, name, overrides or {}) for name in config.experiments}
    only = _checked_only(config, methods)
    experiments: dict[str, Experiment] = {}
    runs: list[Run] = []
    refusals = []
    for name, entry in config.experiments.items():
        check_name("experiments", name)
        chosen = [
            method for method in methods[name] if method.name in (only.methods or [method.name])
        ]
        if name not in (only.experiments or [name]) or not chosen:
            continue
        try:
            problem, accounts = read(path := Path(entry.problem))
        except InputError as error:
            raise refuse(f"experiments.{name}.problem", str(error)) from None
        files = sorted(
            {path.as_posix(), *((path.parent / account.file).as_posix() for account in accounts)}
        )
        experiment = replace(_experiment(name, entry, problem, methods[name]), files=files)
        for method in chosen:
            if refusal := METHODS[method.solver].refusal(experiment.specimen):
                refusals.append(f"{method.name} cannot solve {name}: {refusal}.")
                if method.is_named:
                    raise refuse(f"experiments.{name}.methods", refusals[-1])
            else:
                experiments[name] = experiment
                runs += _grid_runs(experiment, entry, method, config.seeds)
        if name not in experiments and not only.methods:
            raise refuse(
                f"experiments.{name}", f"none of the study's methods can solve it. {refusals[-1]}"
            )
    if not runs:
        cause = f"A method must be under `methods`, and {ON_REQUEST} under an experiment's own."
        raise refuse(
            "only" if config.only else "methods",
            f"leaves nothing to run. {refusals[0] if refusals else cause}",
        )
    return Manifest(experiments, tuple(runs))


def _checked_only(config: Config, methods: Mapping[str, Sequence[Variant]]) -> Only:
    """Return the configuration's `only`, once its experiments and methods are known to exist."""
    only = config.only or Only()
    known = in_order(
        [*METHODS, *config.methods, *(method.name for each in methods.values() for method in each)]
    )
    for kind, names, allowed in (
        ("experiment", only.experiments, list(methods)),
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
    if drawn and problem.exact is None and not is_direct:
        raise refuse(
            f"{key}.measurements",
            f"are drawn from an `exact` block or from the direct solution, and {entry.problem} has "
            "neither: a direct problem states its initial state and every wall, and has no "
            "unknown, measurement, final state or front.",
        )
    derivable = {"final", "front"} if problem.exact else set()
    if lacking := sorted(given - stated - drawn - derivable):
        can_draw = lacking[0] == "measurements" and (problem.exact or is_direct)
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
        )
        require_determined(experiment.specimen)
    except InputError as error:
        raise refuse(key, f"{entry.problem}: {error}") from None
    # Without networks or drawn data, the direct solution would only be scored against itself.
    is_worth_scoring = bool(drawn) or any(trains_networks(method.solver) for method in methods)
    return replace(
        experiment, has_reference=problem.exact is None and is_direct and is_worth_scoring
    )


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
    names = {*entry.unknown, *problem.unknown}
    interval_ends = {f"{name}_{end}" for name in names for end in ("low", "high")}
    if taken := sorted(names & {*QUANTITIES, *interval_ends}):
        raise refuse(
            key,
            f"metrics.csv has a quantity {taken[0]!r} of its own. Give that unknown another name.",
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
            measurements=size if readings is None else readings.total() - len(readings.spikes),
            noise=noise,
            seed=seed,
            data=data_file(experiment.name, size, noise, seed) if size else None,
            settings=method.settings,
        )


def _variants(config: Config, experiment: str, overrides: Mapping[str, Any]) -> list[Variant]:
    """Return an experiment's methods, with their settings checked.

    `overrides` is the part of the configuration that came from the command line.
    """
    entry = config.experiments[experiment]
    section = "methods" if entry.methods else "also"
    named = entry.methods or entry.also or {}
    found = []
    common = [] if entry.methods else [name for name in config.methods if name != ON_REQUEST]
    for name in in_order([*named, *common]):
        # An experiment's setting beats the method's, unless the method's alone came from the
        # command line.
        outranked = _keys_at(overrides, "methods", name)
        outranked -= _keys_at(overrides, "experiments", experiment, section, name)
        own = {key: value for key, value in named.get(name, {}).items() if key not in outranked}
        key = f"experiments.{experiment}.{section}" if name in named else "methods"
        solver, settings = _resolve(config, key, name, own)
        found.append(Variant(name=name, solver=solver, settings=settings, is_named=name in named))
    return found


def _resolve(
    config: Config, key: str, name: str, own: Mapping[str, Any], heirs: tuple[str, ...] = ()
) -> tuple[str, dict[str, Any]]:
    """Return the built-in method behind `name`, and its checked settings.

    The study's settings override those inherited, and `own` overrides both. `key` is the place in
    the configuration that an error names. `heirs` are the variants whose `like` has led here.
    """
    check_name(key, name)
    stated = {**config.methods.get(name, {}), **own}
    like, solver = stated.pop("like", None), name
    inherited: dict[str, Any] = {}
    known = in_order([*METHODS, *config.methods])
    if name in METHODS and like is not None:
        raise refuse(
            f"{key}.{name}.like", f"{name} is built in. Give your variant a name of its own."
        )
    if name not in METHODS:
        if like is None:
            cause = unknown_name(name, "method", [each for each in known if each != name])
            raise refuse(key, f"{cause} A method of your own needs `like`, such as `like: adam`.")
        if like not in known:
            raise refuse(f"{key}.{name}.like", unknown_name(str(like), "method", known))
        if like in (*heirs, name):
            raise refuse(
                f"{key}.{name}.like", f"goes in a circle: {', '.join([*heirs, name, like])}."
            )
        solver, inherited = _resolve(config, "methods", like, {}, (*heirs, name))
    model = METHODS[solver].settings
    for setting, value in stated.items():
        field = model.model_fields.get(setting)
        if field and isinstance(value, bool) and field.annotation is not bool:
            raise refuse(f"{key}.{name}.{setting}", f"should be a number, not {value}.")
    return solver, validate(model, inherited | stated, f"{key}.{name}.").model_dump(mode="json")


def _keys_at(section: Any, *path: str) -> set[str]:
    """Return the keys that nested mappings have at `path`, or none if it leads nowhere."""
    for key in path:
        section = section.get(key) if isinstance(section, Mapping) else None
    return set(section or ())

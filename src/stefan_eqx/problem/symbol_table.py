"""This module resolves the names that a problem file defines for its formulas."""

import math
import re
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter

from stefan_eqx.errors import Fault, InputError, Key, quote, suggest
from stefan_eqx.problem.formula import FUNCTIONS, NAME, RESERVED, Formula
from stefan_eqx.problem.thresholds import SIZE_LIMITS

COORDINATES = {"x", "y", "t"}
OTHER_VARIABLES = {"z", "u", "curvature"}
"""These are variables unless a file gives the name to something of its own."""


class SymbolTable:
    """This holds a file's constants, unknown constants, formulas and tables' names, and checks use.

    `unknown` has the guess of each unknown constant, and `prior_sds` the standard deviation of each
    that has a normal prior. Their values end up in `guesses` and `priors`. In the methods, `key` is
    where a formula stands in the file, for the Fault that refuses it.
    """

    def __init__(
        self,
        constants: Mapping[str, Formula],
        unknown: Mapping[str, Formula],
        prior_sds: Mapping[str, Formula],
        tables: Collection[str] = (),
        formulas: Mapping[str, Formula] | None = None,
    ) -> None:
        self._named: dict[str, Formula] = {}
        self._later = set(formulas or ())
        self.constants = dict(sorted(constants.items()))
        self._formulas = {**constants, **unknown}
        self._values: dict[str, float] = {}
        self._rests_on_unknown = set(unknown)
        self._tables = set(tables)
        for name in tables:
            _require_new_name(("tables", name), taken=name in self._formulas)
            if name == "u":
                raise Fault(
                    ("tables", name), "in formulas u is the temperature; choose another name"
                )
        for section, names in (("constants", constants), ("unknown", unknown)):
            for name, formula in names.items():
                _require_new_name((section, name), taken=section == "unknown" and name in constants)
                self.require_defined((section, name), formula)
        self._evaluate_all()
        self.guesses = {name: self._values[name] for name in sorted(unknown)}
        for name, guess in self.guesses.items():
            if guess == 0 and name not in prior_sds:
                raise Fault(
                    ("unknown", name),
                    "a guess cannot be 0: the estimate takes its sign and scale from it",
                )
        self.priors = {
            name: self.known_value(("unknown", name, "sd"), prior_sds[name])
            for name in sorted(prior_sds)
        }
        for name, sd in self.priors.items():
            if sd <= 0:
                raise Fault(
                    ("unknown", name, "sd"),
                    "this must be positive; a value that is certain is a constant",
                )
        for name, formula in (formulas or {}).items():
            self._define(name, formula)

    def __contains__(self, name: str) -> bool:
        return name in self._formulas or name in self._tables or name in self._named

    def expanded(self, key: Key, formula: Formula) -> Formula:
        """Return the formula with the names from `formulas` written out."""
        try:
            return formula.expanded(self._named)
        except InputError as error:
            raise Fault(key, str(error)) from None

    def _define(self, name: str, formula: Formula) -> None:
        """Add a named formula. Where it is used decides which variables it may have."""
        key = ("formulas", name)
        _require_new_name(key, taken=name in self)
        if early := sorted(formula.names & self._later):
            raise Fault(key, f"this uses {early[0]}, but a formula may use only those above it")
        formula, every = self.expanded(key, formula), COORDINATES | OTHER_VARIABLES
        self.require_defined(key, formula, allowed=every, axes=every)
        self._named[name] = formula
        self._later.remove(name)

    def uses_unknown(self, formula: Formula) -> bool:
        """Return whether `formula` depends on an unknown constant, directly or not."""
        return bool(formula.names & self._rests_on_unknown)

    def value_at_guess(self, key: Key, formula: Formula) -> float:
        """Return the value of a formula of constants, and refuse NaN and infinity.

        Unknown constants take their guess.
        """
        self.require_defined(key, formula)
        if not math.isfinite(value := formula(self._values)):
            raise Fault(key, f"{quote(formula.text)} has no finite value")
        return value + 0.0

    def require_defined(
        self,
        key: Key,
        formula: Formula,
        allowed: set[str] | None = None,
        axes: set[str] = COORDINATES,
    ) -> None:
        """Refuse a name that the file does not define, and a variable that may not be used.

        A variable must be `allowed`, and be u, the curvature or one of the `axes`.
        """
        usable = sorted((allowed or set()) & (axes | {"u", "curvature"}))
        tables = sorted(self._tables) if "t" in usable else []
        for name in sorted(formula.names - self._formulas.keys() - {*usable, *tables}):
            if name in self._named or name in self._later:
                raise Fault(key, f"this takes constants only, and {name} is under formulas")
            if name in FUNCTIONS:
                raise Fault(key, f"{name} is a function, and needs an argument in brackets")
            if name == "curvature":
                raise Fault(
                    key,
                    "curvature has a meaning only in front.temperature, and only for a front "
                    "whose initial is a level_set",
                )
            if name not in {*COORDINATES, *OTHER_VARIABLES, *self._tables}:
                known = [*self._formulas, *self._named, *tables, *usable, "pi"]
                hint = "Write exp(...)." if name == "e" else suggest(name, known)
                raise Fault(
                    key, f"the name {quote(name)} is not under constants or unknown. {hint}"
                )
            if name == "z" and name not in axes:
                raise Fault(key, "this uses z, but domain has no z, nor is it under constants")
            if name in COORDINATES - axes:
                raise Fault(key, "this uses y, but the problem has one dimension: domain has no y")
            scope = (
                f"may vary with {' and '.join(usable)} only"
                if usable
                else "must be constant in space and time"
            )
            nouns = {"u": "the temperature u"} | {
                each: f"the table {each}" for each in self._tables
            }
            raise Fault(key, f"this uses {nouns.get(name, name)}, but {scope}")

    def known_value(self, key: Key, formula: Formula) -> float:
        """Return the value of a formula of constants, and refuse one that uses an unknown."""
        if uncertain := sorted(formula.names & self._rests_on_unknown):
            raise Fault(
                key,
                f"this must be known, but {uncertain[0]} is unknown or depends on an unknown "
                "constant",
            )
        return self.value_at_guess(key, formula)

    def _key(self, name: str) -> Key:
        return ("constants" if name in self.constants else "unknown", name)

    def _evaluate_all(self) -> None:
        """Evaluate each constant after those that it uses, and refuse cycles and long chains."""
        graph = {name: sorted(formula.names) for name, formula in self._formulas.items()}
        try:
            order = list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise Fault(
                self._key(cycle[0]), f"this is defined in a circle: {' uses '.join(cycle[:9])}"
            ) from None
        uses: dict[str, int] = {}
        depth: dict[str, int] = {}
        for name in order:
            uses[name] = sum(1 + uses[used] for used in graph[name])
            depth[name] = max((1 + depth[used] for used in graph[name]), default=0)
            if uses[name] > SIZE_LIMITS.constant_uses or depth[name] > SIZE_LIMITS.constant_depth:
                raise Fault(
                    self._key(name),
                    "this rests on other constants past the limit of "
                    f"{SIZE_LIMITS.constant_depth} levels or {SIZE_LIMITS.constant_uses:,} uses",
                )
            self._values[name] = self.value_at_guess(self._key(name), self._formulas[name])
            if self._rests_on_unknown.intersection(graph[name]):
                self._rests_on_unknown.add(name)


def _require_new_name(key: tuple[str, str], taken: bool) -> None:
    """Refuse the name that ends `key` if it is malformed, reserved, or `taken` already."""
    name = key[1]
    if not re.fullmatch(NAME, name):
        raise Fault(
            key,
            "a name is up to 40 letters, digits and underscores, and does not start with a digit",
        )
    if name in {*COORDINATES, "pi", *RESERVED}:
        raise Fault(key, "this name already has a meaning in formulas; choose another")
    if taken:
        sections = {"tables": "constants or unknown", "unknown": "constants"}.get(
            key[0], "constants, unknown or tables"
        )
        raise Fault(key, f"this name is also under {sections}; keep one of the two")

"""A problem file's own names: its constants, unknown constants and tables."""

import math
import re
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter

from stefan_eqx.errors import quote, suggest
from stefan_eqx.problem.faults import Fault, Key
from stefan_eqx.problem.formula import FUNCTIONS, NAME, Formula
from stefan_eqx.problem.limits import CONSTANT_DEPTH, CONSTANT_USES

COORDINATES = {"x", "y", "t"}


class Names:
    def __init__(
        self,
        constants: Mapping[str, Formula],
        unknown: Mapping[str, Formula],
        spreads: Mapping[str, Formula],
        tables: Collection[str] = (),
    ) -> None:
        """`spreads` holds the standard deviation of each unknown constant that has a normal prior."""
        self.constants = dict(sorted(constants.items()))
        self._formulas = {**constants, **unknown}
        self._values: dict[str, float] = {}
        self._uncertain = set(unknown)
        self._tables = set(tables)
        for name in tables:
            _require_free(("tables", name), taken=name in self._formulas)
            if name == "u":
                raise Fault(
                    ("tables", name), "in formulas u is the temperature; choose another name"
                )
        for section, names in (("constants", constants), ("unknown", unknown)):
            for name, formula in names.items():
                _require_free((section, name), taken=section == "unknown" and name in constants)
                self.require_known((section, name), formula)
        self._evaluate_all()
        self.guesses = {name: self._values[name] for name in sorted(unknown)}
        for name, guess in self.guesses.items():
            if guess == 0 and name not in spreads:
                raise Fault(
                    ("unknown", name),
                    "a guess cannot be 0: the estimate takes its sign and scale from it",
                )
        self.priors = {
            name: self.number(("unknown", name, "sd"), spreads[name]) for name in sorted(spreads)
        }
        for name, spread in self.priors.items():
            if spread <= 0:
                raise Fault(
                    ("unknown", name, "sd"),
                    "this must be positive; a value that is certain is a constant",
                )

    def is_uncertain(self, formula: Formula) -> bool:
        """Whether `formula` depends on an unknown constant."""
        return bool(formula.names & self._uncertain)

    def guess(self, key: Key, formula: Formula) -> float:
        """The value of a formula of constants, with those that are unknown at their guess."""
        self.require_known(key, formula)
        return self._finite(key, formula)

    def require_known(
        self,
        key: Key,
        formula: Formula,
        allowed: set[str] | None = None,
        axes: set[str] = COORDINATES,
    ) -> None:
        """Refuse a name that the file does not define, and a variable that is not `allowed` or not on the `axes`.

        A constant of the file's own that is named u stands in place of the temperature.
        """
        usable = sorted((allowed or set()) & (axes | {"u"}))
        tables = sorted(self._tables) if "t" in usable else []
        for name in sorted(formula.names - self._formulas.keys() - {*usable, *tables}):
            if name not in {*COORDINATES, "u", *self._tables}:
                hint = (
                    "Write exp(...)."
                    if name == "e"
                    else suggest(name, [*self._formulas, *tables, *usable, "pi"])
                )
                raise Fault(
                    key, f"the name {quote(name)} is not under constants or unknown. {hint}"
                )
            if name in COORDINATES - axes:
                raise Fault(
                    key, "this uses y, but the problem has one dimension. Add domain.y for two"
                )
            scope = (
                f"may vary with {' and '.join(usable)} only"
                if usable
                else "must be constant in space and time"
            )
            what = (
                "the temperature u"
                if name == "u"
                else f"the table {name}"
                if name in self._tables
                else name
            )
            raise Fault(key, f"this uses {what}, but {scope}")

    def number(self, key: Key, formula: Formula) -> float:
        """The value of a formula that must be settled before solving."""
        self.require_known(key, formula)
        if uncertain := sorted(formula.names & self._uncertain):
            raise Fault(
                key,
                f"this must be known, but {uncertain[0]} is unknown or depends on an unknown constant",
            )
        return self._finite(key, formula)

    def _finite(self, key: Key, formula: Formula) -> float:
        if not math.isfinite(value := formula(self._values)):
            raise Fault(key, f"{quote(formula.text)} has no finite value")
        return value + 0.0

    def _key(self, name: str) -> Key:
        return ("constants" if name in self.constants else "unknown", name)

    def _evaluate_all(self) -> None:
        graph = {name: sorted(formula.names) for name, formula in self._formulas.items()}
        try:
            order = list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            raise Fault(
                self._key(circle[0]), f"this is defined in a circle: {' uses '.join(circle[:9])}"
            ) from None
        uses: dict[str, int] = {}
        depth: dict[str, int] = {}
        for name in order:
            uses[name] = sum(1 + uses[used] for used in graph[name])
            depth[name] = max((1 + depth[used] for used in graph[name]), default=0)
            if uses[name] > CONSTANT_USES or depth[name] > CONSTANT_DEPTH:
                limit = f"{CONSTANT_DEPTH} levels or {CONSTANT_USES:,} uses"
                raise Fault(
                    self._key(name), f"this rests on other constants past the limit of {limit}"
                )
            self._values[name] = self._finite(self._key(name), self._formulas[name])
            if self._uncertain.intersection(graph[name]):
                self._uncertain.add(name)


def _require_free(key: tuple[str, str], taken: bool) -> None:
    name = key[1]
    if not re.fullmatch(NAME, name):
        raise Fault(
            key,
            "a name is up to 40 letters, digits and underscores, and does not start with a digit",
        )
    if name in {*COORDINATES, "pi", *FUNCTIONS}:
        raise Fault(key, "this name already has a meaning in formulas; choose another")
    if taken:
        raise Fault(
            key,
            f"this name is also under constants{' or unknown' * (key[0] == 'tables')}; keep one of the two",
        )

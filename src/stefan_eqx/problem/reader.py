"""A problem file, read into a Problem."""

from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from stefan_eqx.errors import InputError, quote
from stefan_eqx.problem.definition import Boundary, Exact, Front, Phase, Problem
from stefan_eqx.problem.document import Document
from stefan_eqx.problem.faults import Fault, Key
from stefan_eqx.problem.file_sections import DataFile
from stefan_eqx.problem.names import Names
from stefan_eqx.problem.schema import BoundarySection, NormalPrior, PhaseSection, ProblemFile
from stefan_eqx.problem.section import Section
from stefan_eqx.problem.side_files import SideFiles
from stefan_eqx.problem.soundness import require_sound

_PROPERTIES = ("conductivity", "heat_capacity", "diffusivity", "latent_heat")
_COORDINATES: dict[Key, str] = {("front", "initial"): "y", ("front", "position"): "yt", ("exact", "front"): "yt"}
_EXPECTED = {
    "missing": "this key is required",
    "list_type": "expected a list",
    "dict_type": "expected names with values",
    "string_type": "expected text",
    "bool_parsing": "expected true or false",
    "bool_type": "expected true or false",
    "string_pattern_mismatch": "a path cannot hold control characters; write it with / or in single quotes",
}


def read_problem(path: str | PathLike[str]) -> Problem:
    """Read a problem file and the files that it names. Raises InputError, naming the file, the key and the cause."""
    document = Document(Path(path))
    try:
        return _Builder(ProblemFile.model_validate(document.content), document.path).problem()
    except ValidationError as error:
        faults = [_fault(detail) for detail in error.errors()[:10]]
    except Fault as fault:
        faults = [fault]
    raise InputError("\n".join(map(document.locate, faults)))


def _fault(detail: Any) -> Fault:
    key, context = detail["loc"], detail.get("ctx", {})
    if cause := context.get("error"):
        return Fault((*key, *getattr(cause, "key", ())), str(cause))
    if detail["type"] == "literal_error":
        return Fault(key, f"expected {context['expected']}, not {quote(str(detail['input']))}")
    return Fault(key, _EXPECTED.get(detail["type"], detail["msg"].replace(" after validation", "")))


class _Builder:
    """Turns the sections of a file into the parts of a Problem, refusing those that do not fit together."""

    def __init__(self, stated: ProblemFile, path: Path) -> None:
        self.stated = stated
        self.title = "".join(filter(str.isprintable, " ".join((stated.title or path.stem).split())))
        priors = {name: prior for name, prior in stated.unknown.items() if isinstance(prior, NormalPrior)}
        guesses = {name: each.value if isinstance(each, NormalPrior) else each for name, each in stated.unknown.items()}
        self.names = Names(stated.constants, guesses, {name: prior.sd for name, prior in priors.items()})
        self.domain = {axis: self._span(axis, ends) for axis, ends in sorted(stated.domain) if ends and axis != "start"}
        self.files = SideFiles(path.parent, self.domain, self.names, stated.units, stated.domain.start)
        self.walls: dict[Any, BoundarySection] = {
            wall: section for wall, section in sorted(stated.boundaries or ()) if section
        }
        faces_low_x = "x_max" in self.walls or "x_min" in stated.open_ends
        high_side = len(stated.phases) == 1 and faces_low_x and "x_min" not in self.walls
        self.first_side = int(high_side)
        self.listed = dict(enumerate(stated.phases, start=self.first_side))
        self.conducting = [side for side, phase in self.listed.items() if not phase.passive]

    def problem(self) -> Problem:
        if not self.conducting:
            raise Fault(("phases",), "every phase is passive; at least one must conduct heat")
        # The readings come first: their clock is the one that tables are set by.
        readings, front_readings = self.files.measurements(self.stated.measurements)
        phases = {side: self._phase(("phases", side - self.first_side), phase) for side, phase in self.listed.items()}
        problem = Problem(
            title=self.title,
            domain=self.domain,
            geometry=self.stated.geometry,
            constants=self.names.constants,
            unknown=self.names.guesses,
            phases={side: phase for side, phase in phases.items() if phase},
            front=self._front(),
            boundaries={wall: self._boundary(("boundaries", wall), section) for wall, section in self.walls.items()},
            readings=readings,
            exact=self._exact(),
            open_ends=tuple(sorted(set(self.stated.open_ends))),
            priors=self.names.priors,
            front_readings=front_readings,
            units=self.files.units,
        )
        try:
            require_sound(problem)
        except Fault as fault:
            if fault.key[0] == "phases":  # A Problem counts phases by their side, a file by their place in its list.
                fault.key = ("phases", int(fault.key[1]) - self.first_side, *fault.key[2:])
            raise
        return problem

    def _span(self, axis: str, ends: list[Any]) -> tuple[float, float]:
        low, high = (self.names.number(("domain", axis), end) for end in ends)
        if not 0 < high - low < float("inf"):
            raise Fault(("domain", axis), f"expected [low, high] with low below high, not [{low:g}, {high:g}]")
        return low, high

    def _value(self, key: Key, stated: Any) -> Any:
        if stated is None:
            return None
        if isinstance(stated, DataFile):
            return self.files.table(key, stated)
        coordinates = "" if key[-1] in _PROPERTIES else _COORDINATES.get(key, "xyt")
        self.names.require_known(key, stated, allowed=set(coordinates), axes=set(self.domain))
        return stated

    def _values(self, key: Key, section: Section, *but: str) -> dict[str, Any]:
        return {name: self._value((*key, name), value) for name, value in section if name not in but}

    def _phase(self, key: Key, section: PhaseSection) -> Phase | None:
        values = self._values(key, section, "state", "passive")
        if section.passive:
            for name in ("source", "initial", "final"):
                if values[name] is not None and (name == "source" or values[name] != self.stated.front.temperature):
                    raise Fault((*key, name), "a passive phase stays at the front's temperature; remove one or other")
            return None
        if section.conductivity is None:
            raise Fault((*key, "conductivity"), "this key is required. To estimate it, use a name from unknown")
        _require_one(key, section, "heat_capacity", "diffusivity")
        return Phase(**values)

    def _front(self) -> Front:
        section = self.stated.front
        if _require_one(("front",), section, "latent_heat", "gradient") == "gradient":
            if len(self.conducting) == 2:
                raise Fault(("front", "gradient"), "this is for a single conducting phase; two need latent_heat")
            if section.heat_flux is not None:
                raise Fault(("front", "heat_flux"), "this needs latent_heat, and has no meaning beside gradient")
        liquid = {side if phase.state == "liquid" else 1 - side for side, phase in self.listed.items() if phase.state}
        if len(liquid) == 2:
            raise Fault(("phases", 1, "state"), "both phases have this state; one must be solid and one liquid")
        if section.latent_heat is not None and not liquid:
            raise Fault(("phases", 0, "state"), "state solid or liquid: latent_heat needs to know which side melts")
        return Front(liquid=liquid.pop() if section.latent_heat else None, **self._values(("front",), section))

    def _boundary(self, key: Key, section: BoundarySection) -> Boundary:
        kind = _require_one(key, section, *BoundarySection.model_fields)
        if section.convection is None:
            return Boundary(kind, self._value((*key, kind), getattr(section, kind)))
        values = self._values((*key, kind), section.convection)
        return Boundary(kind, values["ambient"], values["coefficient"])

    def _exact(self) -> Exact | None:
        if (section := self.stated.exact) is None:
            return None
        key = ("exact", "temperature")
        sides = list(self.listed) if len(section.temperature) == len(self.listed) else self.conducting
        if len(section.temperature) != len(sides):
            raise Fault(key, f"expected a formula for each phase, {len(sides)} in all; quote one that has a comma")
        temperature = {side: self._value(key, u) for side, u in zip(sides, section.temperature, strict=True)}
        front = self._value(("exact", "front"), section.front)
        return Exact({side: temperature[side] for side in self.conducting}, front)


def _require_one(key: Key, section: Section, *choices: str) -> Any:
    stated = [choice for choice in choices if getattr(section, choice) is not None]
    if len(stated) != 1:
        found = f"not {' and '.join(stated)} together" if stated else "but found none"
        raise Fault(key, f"expected exactly one of {', '.join(choices)}, {found}")
    return stated[0]

"""A problem file, read into a Problem."""

from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from stefan_eqx.errors import InputError, quote
from stefan_eqx.problem.data_files.account import Account
from stefan_eqx.problem.data_files.side_files import SideFiles
from stefan_eqx.problem.definition import (
    NO_FRONT,
    Boundary,
    Exact,
    Front,
    Initial,
    Layer,
    Phase,
    Problem,
)
from stefan_eqx.problem.faults import Fault, Key
from stefan_eqx.problem.file.document import Document
from stefan_eqx.problem.file_sections import DataFile
from stefan_eqx.problem.formula import Formula
from stefan_eqx.problem.names import Names
from stefan_eqx.problem.schema import (
    BoundarySection,
    FreezingCurve,
    FrontSection,
    InitialSection,
    LayerSection,
    NormalPrior,
    PhaseSection,
    ProblemFile,
    Properties,
)
from stefan_eqx.problem.section import Section
from stefan_eqx.problem.table import Profile
from stefan_eqx.problem.validation import require_sound

# What a value may vary with, by the first and the last part of its key. Any other may vary with x, y and t.
_VARIABLES: dict[Key, str] = {
    **{(form, name): "xu" for form in ("phases", "layers") for name in Properties.model_fields},
    **{(form, "source"): "xytu" for form in ("phases", "layers")},
    **{("layers", name): "" for name in ("thickness", "contact_resistance", "melting")},
    ("layers", "latent_heat"): "x",
    ("boundaries", "heat_flux"): "xytu",
    ("front", "latent_heat"): "",
    ("front", "initial"): "y",
    ("front", "position"): "yt",
    ("exact", "front"): "yt",
}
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
    return read_with_accounts(path)[0]


def read_with_accounts(path: str | PathLike[str]) -> tuple[Problem, list[Account]]:
    """The problem, and what was understood of each file that it names."""
    document = Document(Path(path))
    try:
        builder = _Builder(ProblemFile.model_validate(document.content), document.path)
        return builder.problem(), builder.files.accounts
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
        _require_one_form(stated)
        self.stated = stated
        self.title = _printable(stated.title or path.stem)
        priors = {
            name: prior for name, prior in stated.unknown.items() if isinstance(prior, NormalPrior)
        }
        guesses = {
            name: each.value if isinstance(each, NormalPrior) else each
            for name, each in stated.unknown.items()
        }
        self.names = Names(
            stated.constants,
            guesses,
            {name: prior.sd for name, prior in priors.items()},
            stated.tables,
        )
        self.domain = {
            axis: self._span(axis, ends)
            for axis, ends in sorted(stated.domain)
            if ends and axis != "start"
        }
        self.files = SideFiles(
            path.parent, self.domain, self.names, stated.units, stated.domain.start
        )
        self.walls: dict[Any, BoundarySection] = {
            wall: section for wall, section in sorted(stated.boundaries or ()) if section
        }
        faces_low_x = "x_max" in self.walls or "x_min" in stated.open_ends
        high_side = len(stated.phases or ()) == 1 and faces_low_x and "x_min" not in self.walls
        self.first_side = int(high_side)
        self.listed = dict(enumerate(stated.phases or (), start=self.first_side))
        self.conducting = [side for side, phase in self.listed.items() if not phase.passive]

    def problem(self) -> Problem:
        if self.listed and not self.conducting:
            raise Fault(("phases",), "every phase is passive; at least one must conduct heat")
        # The readings come first: their clock is the one that tables are set by.
        readings, front_readings = self.files.measurements(self.stated.measurements)
        self.tables = {
            name: self.files.table(("tables", name), each)
            for name, each in self.stated.tables.items()
        }
        phases = {
            side: self._phase(("phases", side - self.first_side), phase)
            for side, phase in self.listed.items()
        }
        problem = Problem(
            title=self.title,
            domain=self.domain,
            geometry=self.stated.geometry,
            constants={**self.names.constants, **dict(sorted(self.tables.items()))},
            unknown=self.names.guesses,
            phases={side: phase for side, phase in phases.items() if phase},
            front=self._front(self.stated.front) if self.stated.front else NO_FRONT,
            boundaries={
                wall: self._boundary(("boundaries", wall), section)
                for wall, section in self.walls.items()
            },
            readings=readings,
            exact=self._exact(),
            open_ends=tuple(sorted(set(self.stated.open_ends))),
            priors=self.names.priors,
            front_readings=front_readings,
            units=self.files.units,
            layers=tuple(
                self._layer(index, layer) for index, layer in enumerate(self.stated.layers or ())
            ),
            initial=self._initial(("initial",), self.stated.initial),
        )
        try:
            require_sound(problem)
        except Fault as fault:
            if (
                fault.key[0] == "phases"
            ):  # A Problem counts phases by their side, a file by their place in its list.
                fault.key = ("phases", int(fault.key[1]) - self.first_side, *fault.key[2:])
            raise
        return problem

    def _span(self, axis: str, ends: list[Any]) -> tuple[float, float]:
        low, high = (self.names.number(("domain", axis), end) for end in ends)
        if not 0 < high - low < float("inf"):
            raise Fault(
                ("domain", axis),
                f"expected [low, high] with low below high, not [{low:g}, {high:g}]",
            )
        return low, high

    def _value(self, key: Key, stated: Any, variables: str | None = None) -> Any:
        if stated is None:
            return None
        if isinstance(stated, DataFile):
            return self.files.table(key, stated)
        variables = variables or _VARIABLES.get((key[0], key[-1]), "xyt")
        self.names.require_known(key, stated, allowed=set(variables), axes=set(self.domain))
        # A table's bare name is that table, wherever a table may stand.
        return (
            stated
            if {"initial", "final", "exact"} & set(key)
            else self.tables.get(stated.text, stated)
        )

    def _values(self, key: Key, section: Section, *but: str) -> dict[str, Any]:
        return {
            name: self._value((*key, name), value) for name, value in section if name not in but
        }

    def _phase(self, key: Key, section: PhaseSection) -> Phase | None:
        values = self._values(key, section, "state", "passive")
        if section.passive:
            assert self.stated.front is not None
            for name in ("source", "initial", "final"):
                if values[name] is not None and (
                    name == "source" or values[name] != self.stated.front.temperature
                ):
                    raise Fault(
                        (*key, name),
                        "a passive phase stays at the front's temperature; remove one or other",
                    )
            return None
        _require_properties(key, section)
        return Phase(**values)

    def _properties(self, key: Key, section: Properties) -> Phase:
        _require_properties(key, section)
        return Phase(
            **{
                name: self._value((*key, name), getattr(section, name))
                for name in Properties.model_fields
            }
        )

    def _layer(self, index: int, section: LayerSection) -> Layer:
        key = ("layers", index)
        if (
            index == 0
            and section.contact_resistance is not None
            and section.contact_resistance.text != "0"
        ):
            cause = "this is the resistance to the layer before, and there is none. At a wall, use convection"
            raise Fault((*key, "contact_resistance"), cause)
        melting: tuple[Formula, ...] = ()
        curve = None
        if isinstance(section.melting, FreezingCurve):
            curve = self._value(
                (*key, "melting", "liquid_fraction"), section.melting.liquid_fraction, "u"
            )
        elif section.melting is not None:
            melting = tuple(self._value((*key, "melting"), end) for end in section.melting)
        solid, liquid = self._states(key, section)
        formulas = ("thickness", "contact_resistance", "source", "latent_heat")
        return Layer(
            name=_printable(section.name) or f"layer {index + 1}",
            solid=solid,
            liquid=liquid,
            melting=melting,
            freezing_curve=curve,
            initial=self._initial((*key, "initial"), section.initial),
            **{name: self._value((*key, name), getattr(section, name)) for name in formulas},
        )

    def _states(self, key: Key, section: LayerSection) -> tuple[Phase, Phase | None]:
        """A layer's properties as a solid and, if it melts, as a liquid."""
        needs = ("solid", "liquid", "latent_heat", "melting")
        if all(getattr(section, name) is None for name in needs):
            return self._properties(key, section), None
        if (
            section.solid is None
            or section.liquid is None
            or None in (section.latent_heat, section.melting)
        ):
            absent = next(name for name in needs if getattr(section, name) is None)
            raise Fault(
                (*key, absent),
                f"this key is required: a layer that melts states {', '.join(needs)}",
            )
        for name in Properties.model_fields:
            if getattr(section, name) is not None:
                raise Fault(
                    (*key, name), "a layer that melts states this under solid and under liquid"
                )
        return self._properties((*key, "solid"), section.solid), self._properties(
            (*key, "liquid"), section.liquid
        )

    def _initial(self, key: Key, section: InitialSection | None) -> Initial:
        if section is None:
            return Initial()
        if isinstance(section.temperature, DataFile):
            x, u = self.files.profile((*key, "temperature"), section.temperature)
            temperature = Profile(tuple(x.tolist()), tuple(u.tolist()))
        else:
            temperature = self._value((*key, "temperature"), section.temperature)
        fraction = self._value((*key, "liquid_fraction"), section.liquid_fraction)
        return Initial(temperature=temperature, liquid_fraction=fraction)

    def _front(self, section: FrontSection) -> Front:
        if _require_one(("front",), section, "latent_heat", "gradient") == "gradient":
            if len(self.conducting) == 2:
                raise Fault(
                    ("front", "gradient"),
                    "this is for a single conducting phase; two need latent_heat",
                )
            if section.heat_flux is not None:
                raise Fault(
                    ("front", "heat_flux"),
                    "this needs latent_heat, and has no meaning beside gradient",
                )
        liquid = {
            side if phase.state == "liquid" else 1 - side
            for side, phase in self.listed.items()
            if phase.state
        }
        if len(liquid) == 2:
            raise Fault(
                ("phases", 1, "state"),
                "both phases have this state; one must be solid and one liquid",
            )
        if section.latent_heat is not None and not liquid:
            raise Fault(
                ("phases", 0, "state"),
                "state solid or liquid: latent_heat needs to know which side melts",
            )
        return Front(
            liquid=liquid.pop() if section.latent_heat else None,
            **self._values(("front",), section),
        )

    def _boundary(self, key: Key, section: BoundarySection) -> Boundary:
        kinds = [
            kind
            for kind in BoundarySection.model_fields
            if kind != "heat_flux" or section.convection is None
        ]
        kind = _require_one(key, section, *kinds)
        if section.convection is None:
            return Boundary(kind, self._value((*key, kind), getattr(section, kind)))
        values = self._values((*key, kind), section.convection)
        heat_flux = self._value((*key, "heat_flux"), section.heat_flux)
        return Boundary(kind, values["ambient"], values["coefficient"], heat_flux)

    def _exact(self) -> Exact | None:
        if (section := self.stated.exact) is None:
            return None
        key = ("exact", "temperature")
        sides = (
            list(self.listed) if len(section.temperature) == len(self.listed) else self.conducting
        )
        if len(section.temperature) != len(sides):
            raise Fault(
                key,
                f"expected a formula for each phase, {len(sides)} in all; quote one that has a comma",
            )
        temperature = {
            side: self._value(key, u) for side, u in zip(sides, section.temperature, strict=True)
        }
        front = self._value(("exact", "front"), section.front)
        return Exact({side: temperature[side] for side in self.conducting}, front)


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, " ".join(text.split())))


def _require_one_form(stated: ProblemFile) -> None:
    """A problem is stated by phases and a front, or by layers."""
    if stated.layers is None:
        for name in ("phases", "front"):
            if getattr(stated, name) is None:
                raise Fault((name,), "this key is required, unless the problem is stated by layers")
        if stated.initial is not None:
            raise Fault(
                ("initial",),
                "this is for layers. With phases, each phase and the front has its own initial",
            )
        return
    if stated.phases is not None or stated.front is not None:
        other = "front" if stated.phases is None else "phases"
        raise Fault(
            ("layers",),
            f"the file has {other} too. State a problem by phases and front, or by layers",
        )
    if stated.domain.y is not None:
        raise Fault(
            ("domain", "y"),
            "layers have one dimension only; remove this, or state phases and a front",
        )
    if stated.exact is not None:
        raise Fault(
            ("exact",), "this is for phases and one front, and has no meaning beside layers"
        )


def _require_properties(key: Key, section: Properties) -> None:
    if section.conductivity is None:
        raise Fault(
            (*key, "conductivity"), "this key is required. To estimate it, use a name from unknown"
        )
    _require_one(key, section, "heat_capacity", "diffusivity")


def _require_one(key: Key, section: Section, *choices: str) -> Any:
    stated = [choice for choice in choices if getattr(section, choice) is not None]
    if len(stated) != 1:
        found = f"not {' and '.join(stated)} together" if stated else "but found none"
        raise Fault(key, f"expected exactly one of {', '.join(choices)}, {found}")
    return stated[0]

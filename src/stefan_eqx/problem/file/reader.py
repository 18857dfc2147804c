"""This module reads a problem file into a Problem."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from stefan_eqx.errors import Fault, InputError, Key, validation_faults
from stefan_eqx.problem.data_files.loader import DataFileLoader
from stefan_eqx.problem.data_files.measurement_files import read_measurements
from stefan_eqx.problem.data_files.summaries import FileSummary
from stefan_eqx.problem.definition import (
    NO_FRONT,
    Boundary,
    Exact,
    Front,
    Initial,
    Layer,
    LevelSet,
    Phase,
    Problem,
)
from stefan_eqx.problem.file.idle_keys import idle_keys
from stefan_eqx.problem.file.overrides import Overrides, overridden
from stefan_eqx.problem.file.prior import read_prior
from stefan_eqx.problem.file.yaml_document import YamlDocument
from stefan_eqx.problem.formula import Formula, parse
from stefan_eqx.problem.measurements import Units
from stefan_eqx.problem.quantities import read_quantity
from stefan_eqx.problem.schema import (
    BoundarySection,
    DataFile,
    FileSection,
    FreezingCurve,
    FrontSection,
    InitialSection,
    LayerSection,
    LevelSetSection,
    NormalPrior,
    PhaseSection,
    ProblemFile,
    Properties,
)
from stefan_eqx.problem.symbol_table import SymbolTable
from stefan_eqx.problem.validation import require_sound

_log = logging.getLogger("stefan_eqx")
# A value may vary with these variables, by the first and the last part of its key. Any other value
# may vary with x, y, z and t.
_VARIABLES: dict[Key, str] = {
    **{(form, name): "xu" for form in ("phases", "layers") for name in Properties.model_fields},
    **{(form, "source"): "xyztu" for form in ("phases", "layers")},
    **{("layers", name): "" for name in ("thickness", "contact_resistance", "melting")},
    ("layers", "latent_heat"): "x",
    ("boundaries", "heat_flux"): "xyztu",
    ("front", "latent_heat"): "",
    ("front", "initial"): "y",
    ("front", "position"): "yt",
    ("exact", "front"): "yt",
    ("front", "level_set"): "xyz",
}


def read_problem(path: str | PathLike[str], *, constants: Overrides | None = None) -> Problem:
    """Read a problem file and the data files that it names.

    Anything wrong raises an InputError that names the file, the key and the cause. A key that
    has no effect draws a warning from the logger "stefan_eqx".

    Args:
        path: The problem file.
        constants: Numbers or formulas in place of those under the file's `constants`. A name with
            dots, such as "tables.air.file", sets any other key that the file states.
    """
    return read_with_summaries(path, constants)[0]


def read_with_summaries(
    path: str | PathLike[str], constants: Overrides | None = None
) -> tuple[Problem, list[FileSummary]]:
    """Return the problem in a file, and a summary of how each of its data files was understood."""
    document = YamlDocument(Path(path))
    try:
        content = overridden(document.content, constants or {})
        builder = _ProblemBuilder(ProblemFile.model_validate(content), document.path)
        problem = builder.problem()
        idle = idle_keys(builder.stated, problem, builder.listed, document.blank)
    except ValidationError as error:
        faults = validation_faults(error)[:10]
    except Fault as fault:
        faults = [fault]
    else:
        for each in *idle, *builder.loader.idle_keys():
            _log.warning("%s", document.locate(Fault(each.key, f"this has no effect: {each}")))
        return problem, builder.loader.summaries
    raise InputError("\n".join(map(document.locate, faults)))


class _ProblemBuilder:
    """This turns a file's sections into the parts of a Problem, and refuses any that conflict.

    `listed` holds the file's phases by their side of the front, and `conducting` the sides that are
    not passive. In the methods, `key` is where a section stands in the file.
    """

    def __init__(self, stated: ProblemFile, path: Path) -> None:
        _require_one_form(stated)
        self.is_closed = _has_level_set(stated)
        self.stated = stated
        self.title = _printable(stated.title or path.stem)
        prior_sds = {
            name: each.sd for name, each in stated.unknown.items() if isinstance(each, NormalPrior)
        }
        guesses = {
            name: each.value if isinstance(each, NormalPrior) else each
            for name, each in stated.unknown.items()
        }
        units, self.joint_prior = Units(**dict(stated.units or {})), None
        if stated.prior is not None:
            self.joint_prior, means, deviations = read_prior(
                path.parent, stated.prior, stated.unknown, units
            )
            guesses |= {name: parse(mean) for name, mean in means.items()}
            prior_sds |= {name: parse(sd) for name, sd in deviations.items()}
        self.symbols = SymbolTable(
            stated.constants, guesses, prior_sds, stated.tables, stated.formulas
        )
        if stated.domain.z and "z" in self.symbols:
            raise Fault(("domain", "z"), "the file gives the name z to something else; rename that")
        self.domain = {
            axis: self._span(axis, ends)
            for axis, ends in sorted(stated.domain)
            if ends and axis in "xyzt"
        }
        self.loader = DataFileLoader(path.parent, self.domain, units, stated.domain.start)
        self.walls: dict[Any, BoundarySection] = {
            wall: section for wall, section in sorted(stated.boundaries or ()) if section
        }
        # A single phase lies on the high side of the front if the file points to x_max alone.
        points_to_x_max = "x_max" in self.walls or "x_min" in stated.open_ends
        is_single = len(stated.phases or ()) == 1 and not self.is_closed
        self.first_side = int(is_single and points_to_x_max and "x_min" not in self.walls)
        self.listed = dict(enumerate(stated.phases or (), start=self.first_side))
        self.conducting = [side for side, phase in self.listed.items() if not phase.passive]

    def problem(self) -> Problem:
        """Read the data files, and return the problem once it is found to be physically sound."""
        if self.listed and not self.conducting:
            raise Fault(("phases",), "every phase is passive; at least one must conduct heat")
        # The readings come first: their clock is the one that tables are set by.
        measured = read_measurements(self.loader, self.stated.measurements, self.symbols)
        temperatures = {
            value.text
            for wall in self.walls.values()
            for value in (wall.temperature, wall.convection and wall.convection.ambient)
            if isinstance(value, Formula)
        }
        self.tables = {
            name: self.loader.read_table(("tables", name), each, name in temperatures)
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
            constants={**self.symbols.constants, **dict(sorted(self.tables.items()))},
            unknown=self.symbols.guesses,
            phases={side: phase for side, phase in phases.items() if phase},
            front=self._front(self.stated.front) if self.stated.front else NO_FRONT,
            boundaries={
                wall: self._boundary(("boundaries", wall), section)
                for wall, section in self.walls.items()
            },
            exact=self._exact(),
            open_ends=tuple(sorted(set(self.stated.open_ends))),
            priors=self.symbols.priors,
            units=self.loader.units,
            layers=tuple(
                self._layer(index, layer) for index, layer in enumerate(self.stated.layers or ())
            ),
            initial=self._initial(("initial",), self.stated.initial),
            joint_prior=self.joint_prior,
            x_is_depth=self.stated.domain.depth,
            **measured,
        )
        try:
            require_sound(problem)
        except Fault as fault:
            # A Problem counts phases by their side, and a file by their place in its list.
            if fault.key[0] == "phases":
                fault.key = ("phases", int(fault.key[1]) - self.first_side, *fault.key[2:])
            raise
        self.loader.question_temperatures(problem)
        time_of = partial(self.loader.time_of, self.symbols)
        quantities = tuple(
            read_quantity(name, section, problem, self.symbols, time_of)
            for name, section in self.stated.quantities.items()
        )
        return replace(problem, quantities=quantities, start=self.loader.start)

    def _span(self, axis: str, ends: list[Any]) -> tuple[float, float]:
        """Return the two ends of the domain along `axis`, and refuse them unless they rise."""
        low, high = (self.symbols.known_value(("domain", axis), end) for end in ends)
        if not 0 < high - low < float("inf"):
            raise Fault(
                ("domain", axis),
                f"expected [low, high] with low below high, not [{low:g}, {high:g}]",
            )
        return low, high

    def _value(self, key: Key, stated: Any, variables: str | None = None) -> Any:
        """Return the formula, table or profile under `key`, or None if there is none.

        A formula may use only the `variables`, which are by default those that its key allows.
        """
        if stated is None:
            return None
        if isinstance(stated, DataFile):
            if key[-1] in (*Properties.model_fields, "liquid_fraction"):
                if "u" in self.symbols:
                    raise Fault(key, "the file gives the name u to something else; rename that")
                return self.loader.read_lookup(key, stated)
            read = self.loader.read_profile if "initial" in key else self.loader.read_table
            return read(key, stated)
        if isinstance(stated, LevelSetSection):
            shape = self._value((*key, "level_set"), stated.level_set)
            return LevelSet(shape.tree, shape.written, shape.definitions)
        allowed = set(variables or _VARIABLES.get((key[0], key[-1]), "xyzt"))
        if self.is_closed and key == ("front", "temperature"):
            allowed.add("curvature")
        stated = self.symbols.expanded(key, stated)
        self.symbols.require_defined(key, stated, allowed=allowed, axes=set(self.domain))
        # A table's bare name is that table, wherever a table may stand.
        takes_table = not {"initial", "final", "exact"} & set(key)
        return self.tables.get(stated.text, stated) if takes_table else stated

    def _values(self, key: Key, section: FileSection, names: Iterable[str]) -> dict[str, Any]:
        """Return the values of these keys of the section under `key`."""
        return {name: self._value((*key, name), getattr(section, name)) for name in names}

    def _phase(self, key: Key, section: PhaseSection) -> Phase | None:
        """Return a conducting phase, or None for a passive one."""
        conditions = ("source", "initial", "final")
        values = self._values(key, section, [*Properties.model_fields, *conditions])
        if section.passive:
            assert self.stated.front is not None
            melting_point = self.stated.front.temperature
            for name in conditions:
                redundant = name != "source" and getattr(section, name) == melting_point
                if values[name] is not None and not redundant:
                    raise Fault(
                        (*key, name),
                        "a passive phase stays at the front's temperature; remove one or other",
                    )
            return None
        return replace(self._properties(key, section), **values)

    def _properties(self, key: Key, section: Properties) -> Phase:
        """Return a Phase with thermal properties alone, and refuse an incomplete set of them."""
        if section.conductivity is None:
            raise Fault(
                (*key, "conductivity"),
                "this key is required. To estimate it, use a name from unknown",
            )
        _require_one_key(key, section, "heat_capacity", "diffusivity")
        return Phase(**self._values(key, section, Properties.model_fields))

    def _layer(self, index: int, section: LayerSection) -> Layer:
        """Return the layer at this place in the list."""
        key = ("layers", index)
        if index == 0 and section.contact_resistance and section.contact_resistance.text != "0":
            raise Fault(
                (*key, "contact_resistance"),
                "this is the resistance to the layer before, and there is none. "
                "At a wall, use convection",
            )
        melting: tuple[Formula, ...] = ()
        curve = None
        if isinstance(section.melting, FreezingCurve):
            curve = self._value(
                (*key, "melting", "liquid_fraction"), section.melting.liquid_fraction, "u"
            )
        elif section.melting is not None:
            melting = tuple(self._value((*key, "melting"), end) for end in section.melting)
        solid, liquid = self._solid_and_liquid(key, section)
        formulas = ("thickness", "contact_resistance", "source", "latent_heat")
        return Layer(
            name=_printable(section.name) or f"layer {index + 1}",
            solid=solid,
            liquid=liquid,
            melting=melting,
            freezing_curve=curve,
            initial=self._initial((*key, "initial"), section.initial),
            **self._values(key, section, formulas),
        )

    def _solid_and_liquid(self, key: Key, section: LayerSection) -> tuple[Phase, Phase | None]:
        """Return a layer's properties as a solid and, if it melts, as a liquid."""
        needs = ("solid", "liquid", "latent_heat", "melting")
        absent = [name for name in needs if getattr(section, name) is None]
        if len(absent) == len(needs):
            return self._properties(key, section), None
        if absent:
            raise Fault(
                (*key, absent[0]),
                f"this key is required: a layer that melts states {', '.join(needs)}",
            )
        for name in Properties.model_fields:
            if getattr(section, name) is not None:
                raise Fault(
                    (*key, name), "a layer that melts states this under solid and under liquid"
                )
        solid, liquid = (
            self._properties((*key, name), getattr(section, name)) for name in ("solid", "liquid")
        )
        return solid, liquid

    def _initial(self, key: Key, section: InitialSection | None) -> Initial:
        """Return the initial state of one layer or of all, which is empty where none is stated."""
        values = self._values(key, section, InitialSection.model_fields) if section else {}
        return Initial(**values)

    def _front(self, section: FrontSection) -> Front:
        """Return the front's conditions, with the liquid's side found from the phases' states."""
        if _require_one_key(("front",), section, "latent_heat", "gradient") == "gradient":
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
            **self._values(("front",), section, FrontSection.model_fields),
        )

    def _boundary(self, key: Key, section: BoundarySection) -> Boundary:
        """Return a wall's condition, which is of one kind, or convection with a heat flux."""
        kinds = [
            kind
            for kind in BoundarySection.model_fields
            if kind != "heat_flux" or section.convection is None
        ]
        kind = _require_one_key(key, section, *kinds)
        if section.convection is None:
            return Boundary(kind, self._value((*key, kind), getattr(section, kind)))
        values = self._values((*key, kind), section.convection, ["coefficient", "ambient"])
        heat_flux = self._value((*key, "heat_flux"), section.heat_flux)
        return Boundary(kind, values["ambient"], values["coefficient"], heat_flux)

    def _exact(self) -> Exact | None:
        """Return the exact solution, if any. It may list formulas for passive phases or not."""
        if (section := self.stated.exact) is None:
            return None
        key = ("exact", "temperature")
        sides = (
            list(self.listed) if len(section.temperature) == len(self.listed) else self.conducting
        )
        if len(section.temperature) != len(sides):
            raise Fault(
                key,
                f"expected a formula for each phase, {len(sides)} in all; "
                "quote one that has a comma",
            )
        temperature = {
            side: self._value(key, u) for side, u in zip(sides, section.temperature, strict=True)
        }
        front = self._value(("exact", "front"), section.front)
        return Exact({side: temperature[side] for side in self.conducting}, front)


def _printable(text: str) -> str:
    """Return the text on one line, and without control characters."""
    return "".join(filter(str.isprintable, " ".join(text.split())))


def _require_one_form(stated: ProblemFile) -> None:
    """Refuse a file unless it has either phases and a front, or layers, and only their keys."""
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


def _has_level_set(stated: ProblemFile) -> bool:
    """Tell whether the front is a level set, and refuse the keys of the other kind of front."""
    front, domain = stated.front, stated.domain
    is_closed = front is not None and isinstance(front.initial, LevelSetSection)
    if domain.z and not domain.y:
        raise Fault(("domain", "z"), "a third dimension needs a second. State y, or call this y")
    if stated.exact and isinstance(stated.exact.front, LevelSetSection) != is_closed:
        raise Fault(("exact", "front"), "either this and front.initial are a level_set, or neither")
    if front is None or not is_closed:
        if domain.z:
            cause = "three dimensions need a front whose initial is {level_set: FORMULA}"
            raise Fault(("domain", "z"), cause)
        return False
    if not domain.y:
        raise Fault(
            ("front", "initial", "level_set"),
            "this needs two dimensions or three. Add domain.y, or state the front's position",
        )
    files = stated.measurements if isinstance(stated.measurements, list) else [stated.measurements]
    of_a_graph = {
        ("front", "gradient"): front.gradient,
        ("front", "position"): front.position,
        ("open_ends",): stated.open_ends,
        ("measurements",): any(each and each.front for each in files),
    }
    for key in (key for key, value in of_a_graph.items() if value):
        what = "readings of the front are" if key == ("measurements",) else "this is"
        raise Fault(key, f"{what} for a front x = s(y, t), and this one is a level_set")
    return True


def _require_one_key(key: Key, section: FileSection, *choices: str) -> Any:
    """Return the one of these keys that the section states, and refuse none or several."""
    stated = [choice for choice in choices if getattr(section, choice) is not None]
    if len(stated) != 1:
        found = f"not {' and '.join(stated)} together" if stated else "but found none"
        raise Fault(key, f"expected exactly one of {', '.join(choices)}, {found}")
    return stated[0]

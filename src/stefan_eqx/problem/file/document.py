"""A YAML file as plain dicts, lists and strings, with the line of each key.

Scalars stay text until the schema reads them, so YAML's own guesses (010 is 8, 1:30 is 90, 1e-3 is text) never apply.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from stefan_eqx.errors import InputError
from stefan_eqx.problem.faults import Fault, Key, spell
from stefan_eqx.problem.limits import PROBLEM_BYTES, YAML_DEPTH, YAML_VALUES
from stefan_eqx.readings.decoding import read_text

_STANDARD_TAGS = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    """Counts tokens as they are scanned, so that a huge or deep file is refused before it is parsed."""

    scanned = 0

    def fetch_more_tokens(self) -> None:
        self.scanned += 1
        if self.flow_level + len(self.indents) > YAML_DEPTH:
            raise Fault((), f"it is nested deeper than the limit of {YAML_DEPTH}")
        if self.scanned > YAML_VALUES:
            raise Fault(
                (), f"it holds more than the limit of {YAML_VALUES:,} keys, values and signs"
            )
        super().fetch_more_tokens()


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[Key, int] = {}
        self._values = 0
        text = read_text(path, PROBLEM_BYTES).replace(
            "\xa0", " "
        )  # Web pages indent with no-break spaces.
        text = re.sub(
            r"(?m)^```[\w-]*[ \t\r]*$", "", text
        )  # A file that was copied from Markdown may keep its fence.
        try:
            root = yaml.compose(text, _Loader)
            self.content = root and self._plain(root, (), 0)
            if self.content is None:
                raise Fault((), "the file is empty")
        except yaml.YAMLError as error:
            raise InputError(f"{path}{_syntax(error)}") from None
        except Fault as fault:
            raise InputError(self.locate(fault)) from None

    def locate(self, fault: Fault) -> str:
        """The fault as a message that names the file, the line and the key."""
        known = (fault.key[:length] for length in range(len(fault.key), 0, -1))
        line = next((f", line {self._lines[key]}" for key in known if key in self._lines), "")
        return ": ".join(filter(None, [f"{self.path}{line}", spell(fault.key), str(fault)]))

    def _plain(self, node: yaml.Node, key: Key, depth: int) -> Any:
        self._values += 1
        if self._values > YAML_VALUES or depth > YAML_DEPTH:
            raise Fault(
                key[:1],
                f"aliases expand past the limit of {YAML_VALUES:,} values or {YAML_DEPTH} levels",
            )
        if not node.tag.startswith(_STANDARD_TAGS) or "python/" in node.tag:
            raise Fault(key, "YAML tags are not allowed; put text that starts with ! in quotes")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key, depth)
        self._lines |= {
            (*key, index): item.start_mark.line + 1 for index, item in enumerate(node.value)
        }
        return [
            self._plain(item, (*key, index), depth + 1) for index, item in enumerate(node.value)
        ]

    def _mapping(self, node: yaml.MappingNode, key: Key, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise Fault(key, "a key must be a plain name; check the brackets")
            inner = (*key, name.value)
            first, self._lines[inner] = self._lines.get(inner), name.start_mark.line + 1
            if name.value in own:
                raise Fault(inner, f"this key is repeated (first on line {first}); keep one")
            own[name.value] = self._plain(value, inner, depth + 1)
            if node.flow_style and _cut_at_comma(own[name.value], value, name.value):
                raise Fault(
                    key,
                    "inside { }, a comma ends a value. Quote a formula that has one; use decimal points",
                )
        merged = own.pop("<<", {})
        for shared in merged if isinstance(merged, list) else [merged]:
            if not isinstance(shared, dict):
                raise Fault((*key, "<<"), "only a mapping can be merged")
            own = shared | own
        return own


def _cut_at_comma(value: Any, node: yaml.Node, name: str) -> bool:
    """In {a: max(0, t)} and {a: 0,5}, YAML finds a second key that has no value."""
    return value is None and node.value == "" and not name.isidentifier()


def _syntax(error: yaml.YAMLError) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return f": this is not YAML: {str(error).splitlines()[0]}"
    cause = " ".join(filter(None, [error.context, error.problem]))[:200]
    remedy = (
        "Indent with spaces, not tabs"
        if r"'\t'" in cause
        else "Check the indentation, brackets and quotes"
    )
    return f", line {error.problem_mark.line + 1}: this is not valid YAML: {cause}. {remedy}"

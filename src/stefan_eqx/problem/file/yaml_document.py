"""This module reads a YAML file as plain dicts, lists and strings, with the line of each key.

Scalars stay text until the schema reads them, so YAML's own guesses (010 is 8, 1:30 is 90, 1e-3 is
text) never apply.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from stefan_eqx.errors import LONGEST_TEXT, Fault, InputError, Key, spell
from stefan_eqx.problem.thresholds import SIZE_LIMITS
from stefan_eqx.readings.decoding import read_text

_STANDARD_TAGS = "tag:yaml.org,2002:"


class _BoundedLoader(yaml.SafeLoader):
    """This loader counts tokens, to refuse a huge or deep file before it is parsed."""

    scanned = 0

    def fetch_more_tokens(self) -> None:
        self.scanned += 1
        if self.flow_level + len(self.indents) > SIZE_LIMITS.yaml_depth:
            raise Fault((), f"it is nested deeper than the limit of {SIZE_LIMITS.yaml_depth}")
        if self.scanned > SIZE_LIMITS.yaml_values:
            raise Fault(
                (),
                f"it holds more than the limit of {SIZE_LIMITS.yaml_values:,} keys, values "
                "and signs",
            )
        super().fetch_more_tokens()


class YamlDocument:
    """This holds a YAML file's `content`, and can say on which line each key stands.

    `blank` lists the keys that have no value, unless they cancel one that << merges in.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.blank: list[Key] = []
        self._lines: dict[Key, int] = {}
        self._values = 0
        # Web pages indent with no-break spaces, and a copy from Markdown may keep its fence.
        text = read_text(path, SIZE_LIMITS.file_bytes).replace("\xa0", " ")
        text = re.sub(r"(?m)^```[\w-]*[ \t\r]*$", "", text)
        try:
            root = yaml.compose(text, _BoundedLoader)
            self.content = root and self._to_plain(root, (), 0)
            if self.content is None:
                raise Fault((), "the file is empty")
        except yaml.YAMLError as error:
            raise InputError(f"{path}{_syntax_message(error)}") from None
        except Fault as fault:
            raise InputError(self.locate(fault)) from None

    def locate(self, fault: Fault) -> str:
        """Return the fault as a message that names the file, the line and the key."""
        known = (fault.key[:length] for length in range(len(fault.key), 0, -1))
        line = next((f", line {self._lines[key]}" for key in known if key in self._lines), "")
        return ": ".join(filter(None, [f"{self.path}{line}", spell(fault.key), str(fault)]))

    def _to_plain(self, node: yaml.Node, key: Key, depth: int) -> Any:
        """Return the node under `key` as plain data, with its aliases written out."""
        self._values += 1
        if self._values > SIZE_LIMITS.yaml_values or depth > SIZE_LIMITS.yaml_depth:
            raise Fault(
                key[:1],
                f"aliases expand past the limit of {SIZE_LIMITS.yaml_values:,} values or "
                f"{SIZE_LIMITS.yaml_depth} levels",
            )
        if not node.tag.startswith(_STANDARD_TAGS) or "python/" in node.tag:
            raise Fault(key, "YAML tags are not allowed; put text that starts with ! in quotes")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.MappingNode):
            return self._to_dict(node, key, depth)
        self._lines |= {
            (*key, index): item.start_mark.line + 1 for index, item in enumerate(node.value)
        }
        return [
            self._to_plain(item, (*key, index), depth + 1) for index, item in enumerate(node.value)
        ]

    def _to_dict(self, node: yaml.MappingNode, key: Key, depth: int) -> dict[str, Any]:
        """Return a mapping node as a dict, with << merged in, and refuse a repeated key."""
        own: dict[str, Any] = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise Fault(key, "a key must be a plain name; check the brackets")
            inner = (*key, name.value)
            first, self._lines[inner] = self._lines.get(inner), name.start_mark.line + 1
            if name.value in own:
                raise Fault(inner, f"this key is repeated (first on line {first}); keep one")
            own[name.value] = self._to_plain(value, inner, depth + 1)
            if node.flow_style and _is_cut_at_comma(own[name.value], value, name.value):
                raise Fault(
                    key,
                    "inside { }, a comma ends a value. Quote a formula that has one; "
                    "use decimal points",
                )
        merged = own.pop("<<", {})
        blank = [name for name, value in own.items() if value is None]
        for shared in merged if isinstance(merged, list) else [merged]:
            if not isinstance(shared, dict):
                raise Fault((*key, "<<"), "only a mapping can be merged")
            own = shared | own
            blank = [name for name in blank if name not in shared]
        self.blank += [(*key, name) for name in blank]
        return own


def _is_cut_at_comma(value: Any, node: yaml.Node, name: str) -> bool:
    """Return whether a key is the rest of a value that a comma cut off.

    In {a: max(0, t)} and {a: 0,5}, YAML finds a second key that has no value.
    """
    return value is None and node.value == "" and not name.isidentifier()


def _syntax_message(error: yaml.YAMLError) -> str:
    """Return what follows the file's name in the message for an error of YAML's syntax."""
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return f": this is not YAML: {str(error).splitlines()[0]}"
    cause = " ".join(filter(None, [error.context, error.problem]))[:LONGEST_TEXT]
    remedy = (
        "Indent with spaces, not tabs"
        if r"'\t'" in cause
        else "Check the indentation, brackets and quotes"
    )
    return f", line {error.problem_mark.line + 1}: this is not valid YAML: {cause}. {remedy}"

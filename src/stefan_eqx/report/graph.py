"""Where the workflow's rules stand on the page, from left to right."""

import json
from collections import Counter
from dataclasses import dataclass
from graphlib import TopologicalSorter
from pathlib import Path

BOX = (100, 44)
PITCH = (132, 58)


@dataclass(frozen=True)
class Node:
    name: str
    jobs: int
    x: float
    y: float


@dataclass(frozen=True)
class Graph:
    nodes: list[Node]
    edges: list[tuple[Node, Node]]
    width: float
    height: float
    box: tuple[int, int] = BOX


def _family(rule: str) -> str:
    """The workflow makes a rule such as figures_1d1p for each section; they share a box."""
    return rule.partition("_")[0]


def lay_out(path: Path) -> Graph:
    """`path` holds {"rules": {name: jobs}, "edges": [[from, to]]}. An edge that a longer way implies is left out."""
    stored = json.loads(path.read_text(encoding="utf-8"))
    jobs: Counter[str] = Counter()
    for rule, count in stored["rules"].items():
        jobs[_family(rule)] += count
    arrows = {(_family(start), _family(end)) for start, end in stored["edges"]}
    needs = {rule: {start for start, end in arrows if end == rule != start} for rule in jobs}
    depth: dict[str, int] = {}
    upstream: dict[str, set[str]] = {}
    for rule in TopologicalSorter({rule: sorted(needs[rule]) for rule in sorted(needs)}).static_order():
        depth[rule] = 1 + max((depth[each] for each in needs[rule]), default=-1)
        implied = set().union(*(upstream[each] for each in needs[rule]))
        upstream[rule], needs[rule] = needs[rule] | implied, needs[rule] - implied
    columns = [[rule for rule in depth if depth[rule] == index] for index in range(max(depth.values()) + 1)]
    tallest = max(map(len, columns))
    nodes = {
        rule: Node(rule, jobs[rule], PITCH[0] * index, PITCH[1] * (place + (tallest - len(column)) / 2))
        for index, column in enumerate(columns)
        for place, rule in enumerate(column)
    }
    edges = [(nodes[each], nodes[rule]) for rule in nodes for each in sorted(needs[rule])]
    return Graph(list(nodes.values()), edges, PITCH[0] * (len(columns) - 1) + BOX[0], PITCH[1] * (tallest - 1) + BOX[1])

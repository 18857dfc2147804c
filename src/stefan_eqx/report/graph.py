"""Where the workflow's rules stand on the page, from left to right."""

from collections import Counter
from dataclasses import dataclass
from graphlib import TopologicalSorter

from stefan_eqx.study.plan import Plan

BOX = (100, 44)
PITCH = (132, 58)


@dataclass(frozen=True)
class Node:
    name: str
    tasks: int
    x: float
    y: float


@dataclass(frozen=True)
class Graph:
    nodes: list[Node]
    edges: list[tuple[Node, Node]]
    width: float
    height: float
    box: tuple[int, int] = BOX


def lay_out(plan: Plan) -> Graph:
    """A box for each kind of task. An edge that a longer way implies is left out."""
    tasks = Counter(task.kind for task in plan.tasks.values())
    needs: dict[str, set[str]] = {rule: set() for rule in tasks}
    for task in plan.tasks.values():
        needs[task.kind].update(plan.tasks[needed].kind for needed in task.needs)
    depth: dict[str, int] = {}
    upstream: dict[str, set[str]] = {}
    for rule in TopologicalSorter({rule: sorted(needs[rule]) for rule in sorted(needs)}).static_order():
        depth[rule] = 1 + max((depth[each] for each in needs[rule]), default=-1)
        implied = set().union(*(upstream[each] for each in needs[rule]))
        upstream[rule], needs[rule] = needs[rule] | implied, needs[rule] - implied
    columns = [[rule for rule in depth if depth[rule] == index] for index in range(max(depth.values()) + 1)]
    tallest = max(map(len, columns))
    nodes = {
        rule: Node(rule, tasks[rule], PITCH[0] * index, PITCH[1] * (place + (tallest - len(column)) / 2))
        for index, column in enumerate(columns)
        for place, rule in enumerate(column)
    }
    edges = [(nodes[each], nodes[rule]) for rule in nodes for each in sorted(needs[rule])]
    return Graph(list(nodes.values()), edges, PITCH[0] * (len(columns) - 1) + BOX[0], PITCH[1] * (tallest - 1) + BOX[1])

"""Where the workflow's rules stand on the page, from left to right."""

from dataclasses import dataclass
from itertools import pairwise, product

from stefan_eqx.study.manifest import Manifest
from stefan_eqx.study.report import catalogue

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


def lay_out(manifest: Manifest) -> Graph:
    """Return a box for each rule that has jobs. Each stage of the workflow is a column, and feeds the next."""
    runs, experiments = manifest.runs, manifest.experiments.values()
    stages = [
        {"problem": len(experiments)},
        {"reference": sum(experiment.has_reference for experiment in experiments)},
        {"data": len({run.data for run in runs if run.data})},
        {"train": len(runs)},
        {"score": len({run.score_file for run in runs})},
        {
            "metrics": 1,
            "table": len(catalogue.tables(manifest)),
            "figure": len(catalogue.figures(manifest)),
        },
        {"report": 1},
    ]
    stages = [stage for stage in stages if any(stage.values())]
    tallest, columns = max(map(len, stages)), []
    for index, stage in enumerate(stages):
        rows = enumerate(stage.items(), (tallest - len(stage)) // 2)
        columns.append(
            [Node(rule, jobs, PITCH[0] * index, PITCH[1] * row) for row, (rule, jobs) in rows]
        )
    edges = [edge for left, right in pairwise(columns) for edge in product(left, right)]
    width, height = PITCH[0] * (len(columns) - 1) + BOX[0], PITCH[1] * (tallest - 1) + BOX[1]
    return Graph([node for column in columns for node in column], edges, width, height)

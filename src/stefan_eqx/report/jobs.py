"""What each kind of task of the report does. The tables do without Matplotlib."""

import contextlib
import time
from functools import cache
from pathlib import Path

from stefan_eqx.files import write_text
from stefan_eqx.report import catalogue
from stefan_eqx.report.results import Results
from stefan_eqx.study.layout import PLANS, RECEIPTS, REPORTED_PLAN, RESULTS, VERDICT
from stefan_eqx.study.plan import Plan
from stefan_eqx.study.tasks import Task, canonical, read_json

PLAN_LIFETIME = 30 * 86400  # seconds; longer than any workflow whose jobs may still read their plan


def tables(plan: Plan, task: Task) -> None:
    from stefan_eqx.report.tables.files import write_table

    write_table(*_item(plan, task), RESULTS)


def figures(plan: Plan, task: Task) -> None:
    from stefan_eqx.report.figures import write_figure

    write_figure(*_item(plan, task), RESULTS)


def report(plan: Plan, _: Task) -> None:
    from stefan_eqx.report import graph, headline
    from stefan_eqx.report.page import write_page

    results = Results(plan.manifest)
    write_page(results, RESULTS, graph.lay_out(plan))
    write_text(VERDICT, headline.one_line(results) + "\n")
    write_text(REPORTED_PLAN, canonical(plan.to_json()))
    _remove_superseded(plan)


def _item(plan: Plan, task: Task) -> tuple[catalogue.Item, Results]:
    items, results = _opened(plan)
    return items[task.kind, task.subject], results


@cache
def _opened(plan: Plan) -> tuple[dict[tuple[str, str], catalogue.Item], Results]:
    kinds = {"tables": catalogue.tables(plan.manifest), "figures": catalogue.figures(plan.manifest)}
    return {(kind, item.name): item for kind, items in kinds.items() for item in items}, Results(plan.manifest)


def _remove_superseded(plan: Plan) -> None:
    """Now that the report is whole, delete the tables and figures of earlier ones that it lacks. Runs stay."""
    kept = {path for task in plan.tasks.values() for path in (*task.outputs, task.receipt)}
    for kind in "tables", "figures":
        for receipt in (RECEIPTS / kind).rglob("*.json"):
            if receipt.as_posix() not in kept:
                with contextlib.suppress(ValueError):  # a receipt that was cut short
                    stored = read_json(receipt)
                    for output in map(Path, {*stored.get("sha256", ()), *stored.get("outputs", ())} - kept):
                        if output.parent == RESULTS / kind:
                            output.unlink(missing_ok=True)
                receipt.unlink()
    for path in PLANS.glob("*.json"):
        if path.stat().st_mtime < time.time() - PLAN_LIFETIME:
            path.unlink()


ACTIONS = {action.__name__: action for action in (tables, figures, report)}

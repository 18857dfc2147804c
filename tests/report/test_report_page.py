import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import pytest
import yaml
from invented_study import ROOT, Invented, manifest_of
from PIL import Image

from stefan_eqx.report import catalogue, graph, html
from stefan_eqx.report.__main__ import main
from stefan_eqx.report.comparison import compare
from stefan_eqx.report.page import write_page
from stefan_eqx.study.metrics import rows, write_metrics
from stefan_eqx.study.scoring import score

TITLE = '<script>alert("ice")</script> & {{ 1 + 1 }}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data

    def values(self, *names):
        return [value for name, value in self.attributes if name in names]


def page_of(results, folder):
    (folder / "figures").mkdir()
    for item in catalogue.figures(results.manifest):
        Image.new("RGB", (4, 4)).save(folder / item.paths[0])
    write_page(results, folder, folder / "no-graph.json")
    return Page(folder / "report.html")


def ratio(run):
    """Of the paper's 115 errors, 35 are noise-free, and 20 are at each level of noise."""
    if run.method == "gauss-newton":
        return 0.6 if run.noise else 1e-4
    return {0: 1.5, 0.01: 1, 0.02: 4, 0.05: 20, 0.1: 0.05}[run.noise]


def test_the_verdict_counts_and_averages_the_ratios(tmp_path):
    adam, newton = compare(Invented(manifest_of(), tmp_path, ratio))
    assert [len(adam.pairs), adam.within(2), adam.within(10), adam.larger(10), adam.smaller(10)] == [
        119,
        59,
        79,
        20,
        20,
    ]
    assert [adam.mean_ratio(noisy) for noisy in (False, True)] == pytest.approx([1.5, 4**0.25])
    assert [len(newton.pairs), newton.within(2), newton.smaller(10), newton.larger(2)] == [119, 84, 35, 0]


def test_the_page_opens_with_the_verdict_holds_everything_and_needs_no_other_file(tmp_path):
    manifest = manifest_of()
    page = page_of(Invented(manifest, tmp_path, ratio), tmp_path)
    opening = page.text[: page.text.index("Where we depart")]
    assert "Of the 119 published numbers, adam, the paper's protocol, lands 59 within 2× and 79 within 10×" in opening
    assert "In 35 more, its error is over 10× smaller, which is a gain" in opening
    assert "holds the true front at 95.5% of the points" in opening
    assert {item.name for item in catalogue.tables(manifest) + catalogue.figures(manifest)} <= set(page.values("id"))
    assert all(target.startswith(("data:", "#")) for target in page.values("src", "href"))
    assert {target[1:] for target in page.values("href") if target[0] == "#"} <= set(page.values("id"))
    assert "code" not in page.tags, "an equation could not be typeset"
    departures = page.text[page.text.index("Where we depart") : page.text.index("All 119")]
    assert len(re.findall("δ = ", departures)) == 60


def test_sections_follow_the_paper_whatever_the_order_of_the_configuration(tmp_path):
    only = {"experiments": ["own", "1d1p-direct", "2d1p-direct"], "methods": ["gauss-newton"]}
    manifest = manifest_of({"own": {"problem": "config/problems/1d2p.yaml"}}, only=only)
    manifest = replace(manifest, experiments=dict(reversed(manifest.experiments.items())))
    assert "1d1p 2d1p own How it was made" in page_of(Invented(manifest, tmp_path), tmp_path).text


def test_a_narrowed_page_counts_only_what_ran(tmp_path):
    manifest = manifest_of(only={"experiments": ["1d1p-inverse1"], "methods": ["adam"]})
    page = page_of(Invented(manifest, tmp_path, verified=lambda run: False), tmp_path)
    assert "Of the 3 published numbers that these runs cover (the paper has 119)" in page.text
    assert "0 of 1 run by adam" in page.text
    assert "1d2p" not in page.text


def test_a_users_own_problem_without_an_exact_solution_gets_a_section_from_a_real_run(tmp_path, monkeypatch):
    from stefan_eqx import solve

    stated = yaml.safe_load((ROOT / "config/problems/1d1p.yaml").read_text())
    del stated["exact"]
    (tmp_path / "ice.yaml").write_text(yaml.safe_dump(stated | {"title": TITLE}))
    only = {"experiments": ["ice"], "methods": ["adam"]}
    settings = {"adam": {"steps": 20, "width": 4, "depth": 1, "batch": 8}}
    manifest = manifest_of({"ice": {"problem": tmp_path / "ice.yaml"}}, only=only, methods=settings)
    monkeypatch.chdir(tmp_path)
    (run,), experiment = manifest.runs, manifest.experiments["ice"]
    solution = solve(experiment.posed, "adam", settings=run.settings)
    solution.save(run.folder)
    (run.folder / "timing.json").write_text('{"seconds": 3, "peak_mb": 200, "machine": "an abacus"}')
    (tmp_path / "manifest.json").write_text(json.dumps(manifest.to_json()))
    write_metrics(tmp_path / "metrics.csv", rows(vars(run), score(solution, experiment.problem)))

    for part in "tables", "figures", "page":
        main([part, "manifest.json", "metrics.csv", "results"])
    page = Page(tmp_path / "results/report.html")
    assert f"ice: {TITLE}" in page.text
    assert "script" not in page.tags
    assert page.tags.count("img") == 2
    assert f"front at the end{float(solution.front(t=solution.end_time)):.6g}†" in page.text
    assert "an abacus" in page.text


def test_an_equation_that_cannot_be_typeset_is_shown_as_text():
    assert html.equation(r"\nosuch <b>") == r"<code>\nosuch &lt;b&gt;</code>"


def test_the_graph_runs_from_left_to_right_without_implied_edges(tmp_path):
    edges = [["data", "train"], ["train", "tables"], ["train", "figures"], ["data", "figures"]]
    stored = {"rules": {"figures": 3, "tables": 1, "train": 9, "data": 4}, "edges": edges}
    (tmp_path / "graph.json").write_text(json.dumps(stored))
    drawn = graph.lay_out(tmp_path / "graph.json")
    assert sorted([start.name, end.name] for start, end in drawn.edges) == sorted(edges[:3])
    assert all(start.x < end.x for start, end in drawn.edges)
    assert len({(node.x, node.y) for node in drawn.nodes}) == 4

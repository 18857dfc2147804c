import re
from dataclasses import replace
from html.parser import HTMLParser

import pytest
from invented_study import ROOT, Invented, manifest_of
from PIL import Image

from stefan_eqx.report import html
from stefan_eqx.study.report import catalogue, paper
from stefan_eqx.study.report.page import rule_graph, write_page
from stefan_eqx.study.report.paper import compare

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
    write_page(results, folder)
    return Page(folder / "report.html")


def ratio(run):
    """Of the paper's 115 errors, 35 are noise-free, and 20 are at each level of noise."""
    if run.method == "gauss-newton":
        return 0.6 if run.noise else 1e-4
    return {0: 1.5, 0.01: 1, 0.02: 4, 0.05: 20, 0.1: 0.05}[run.noise]


def test_the_comparison_counts_and_averages_the_errors():
    adam, newton = compare(Invented(manifest_of(), ratio))
    assert adam.tally() == (20, 55, 40)
    assert list(adam.count_by_grade().values()) == [20, 0, 55, 20, 20]
    means = (adam.mean_errors(noisy) for noisy in (False, True))
    assert [ours.value / theirs.value for ours, theirs in means] == pytest.approx([1.5, 4**0.25])
    assert (len(newton.pairs), newton.tally()) == (119, (35, 80, 0))


def test_the_page_opens_with_the_verdict_holds_everything_and_needs_no_other_file(tmp_path):
    manifest = manifest_of()
    page = page_of(Invented(manifest, ratio), tmp_path)
    opening = page.text[: page.text.index("League table")]
    assert (
        "adam: the paper's protocol: two networks, trained by Adam. "
        "Of 115 errors, 20 smaller than the published, 55 alike and 40 larger. "
        "Verified: 58 of 58 runs."
    ) in opening
    assert re.search(
        r"gauss-newton: Chebyshev.*? Of 115 errors, 35 smaller than the published, 80 alike",
        opening,
    )
    assert "Not " not in opening
    assert "1.5e-02 beside the paper's 2.6e-02, over 80 noisy errors" in opening
    assert {item.name for item in catalogue.tables(manifest) + catalogue.figures(manifest)} <= set(
        page.values("id")
    )
    assert all(target.startswith(("data:", "#")) for target in page.values("src", "href"))
    assert {target[1:] for target in page.values("href") if target[0] == "#"} <= set(
        page.values("id")
    )
    assert "code" not in page.tags, "an equation could not be typeset"
    departures = page.text[page.text.index("Where we differ") : page.text.index("All 119")]
    assert len(re.findall("δ = ", departures)) == 60


def test_sections_follow_the_paper_whatever_the_order_of_the_configuration(tmp_path):
    only = {"experiments": ["own", "1d1p-direct", "2d1p-direct"], "methods": ["gauss-newton"]}
    manifest = manifest_of({"own": {"problem": "config/problems/1d2p.yaml"}}, only=only)
    manifest = replace(manifest, experiments=dict(reversed(manifest.experiments.items())))
    assert "1d1p 2d1p own How it was made" in page_of(Invented(manifest), tmp_path).text


def test_a_narrowed_page_counts_only_what_ran(tmp_path):
    manifest = manifest_of(only={"experiments": ["1d1p-inverse1"], "methods": ["adam"]})
    page = page_of(Invented(manifest, verified=lambda run: False), tmp_path)
    assert (
        "Of 3 errors, 0 smaller than the published, 3 alike and 0 larger. Verified: 0 of 1 run."
        in page.text
    )
    assert "1d2p" not in page.text


@pytest.mark.parametrize(
    ("settings", "edit", "said"),
    [
        ({"steps": 200}, None, "its settings differ from the paper's: steps 200, not 40000."),
        ({"optimiser": "mine.py:sgd"}, None, "optimiser mine.py:sgd, not none."),
        (
            {},
            ("gradient: 2}", "gradient: 3}"),
            "the problem differs from the paper's in its boundaries.",
        ),
        ({}, ("1 / 2 - t", "1 / 2 - 2 * t"), "in its exact solution."),
    ],
)
def test_other_settings_or_another_problem_are_named_and_not_passed_off_as_the_papers(
    tmp_path, settings, edit, said
):
    text = (ROOT / "config/problems/1d1p.yaml").read_text()
    (tmp_path / "problem.yaml").write_text(text.replace(*edit) if edit else text)
    only = {"experiments": ["1d1p-direct"], "methods": ["adam"]}
    problem = {"1d1p-direct": {"problem": tmp_path / "problem.yaml"}}
    results = Invented(manifest_of(problem, methods={"adam": settings}, only=only))
    page = page_of(results, tmp_path)
    assert said in page.text
    assert "paper's protocol" not in page.text
    assert compare(results) == []


def test_a_setting_counts_as_a_change_only_where_it_acts():
    adam, _ = compare(Invented(manifest_of(methods={"adam": {"raw_unknowns": False}})))
    assert {row.method for row in paper.published()} == {pair.theirs.method for pair in adam.pairs}
    assert len(adam.pairs) == 119 - 4


def test_a_users_title_stays_text(tmp_path):
    text = (ROOT / "config/problems/1d1p.yaml").read_text()
    (tmp_path / "ice.yaml").write_text(text.replace("One phase in one dimension", f"'{TITLE}'"))
    manifest = manifest_of(
        {"ice": {"problem": tmp_path / "ice.yaml"}}, only={"experiments": ["ice"]}
    )
    page = page_of(Invented(manifest), tmp_path)
    assert f"ice: {TITLE}" in page.text
    assert "script" not in page.tags


def test_an_equation_that_cannot_be_typeset_is_shown_as_text():
    assert html.equation(r"\nosuch <b>") == r"<code>\nosuch &lt;b&gt;</code>"


def test_the_graph_runs_from_left_to_right_without_implied_edges():
    drawn = rule_graph(manifest_of(only={"experiments": ["1d1p-direct"]}))
    last = [
        edge
        for rule in ("metrics", "table", "figure")
        for edge in [("score", rule), (rule, "report")]
    ]
    assert {(start.name, end.name) for start, end in drawn.edges} == {
        ("problem", "train"),
        ("train", "score"),
        *last,
    }
    assert all(start.x < end.x for start, end in drawn.edges)
    assert len({(node.x, node.y) for node in drawn.nodes}) == 7


def test_a_constant_that_crossed_zero_is_explained_and_gets_no_grade(tmp_path):
    results = Invented(manifest_of(only={"experiments": ["1d2p-diffusivity"]}))
    (run,) = (run for run in results.manifest.runs if run.method == "adam-adaptive")
    results.scores(run)["k1"] = -4.5
    page = page_of(results, tmp_path)
    assert "In adam-adaptive, k1 crossed zero." in page.text
    assert "In adam," not in page.text
    assert '"number">-4.5000</td>' in (tmp_path / "report.html").read_text(encoding="utf-8")

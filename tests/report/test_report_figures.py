from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from invented_study import OFFSET, Invented, manifest_of
from matplotlib.text import Text
from PIL import Image

from stefan_eqx.report import panels, style
from stefan_eqx.study.report import catalogue
from stefan_eqx.study.report.figures import draw_figure, write_figure

MANIFEST = manifest_of({"1d1p-inverse2": {"measurements": [10, 20], "noise": [0, 0.05]}})
ITEMS = {item.name: item for item in catalogue.figures(MANIFEST)}


@pytest.fixture(scope="module")
def results():
    return Invented(MANIFEST, verified=lambda run: run.method != "adam" and run.noise != 0.05)


@pytest.fixture(scope="module")
def drawn(results):
    """Return a function that draws the named figure, once for all the tests that look at it."""
    return cache(lambda name: draw_figure(ITEMS[name], results))


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def test_the_field_is_the_exact_solution_on_one_scale_and_blank_beyond_the_front(drawn):
    figure = drawn("figure03_adam")
    exact, predicted, error = (axes.images[0] for axes in figure.axes if axes.images)
    x, t = np.meshgrid(
        *(np.linspace(0, 1, size) for size in exact.get_array().shape), indexing="ij"
    )
    beyond = x - (2 - np.sqrt(3 - 2 * t))
    np.testing.assert_allclose(
        exact.get_array()[beyond < -1e-9], (-(x**2) / 2 + 2 * x - 0.5 - t)[beyond < -1e-9]
    )
    for image in exact, predicted, error:
        assert image.get_array().mask[beyond > 2 * OFFSET].all()
    np.testing.assert_allclose(error.get_array().compressed(), OFFSET)
    assert exact.get_clim() == predicted.get_clim()


def test_a_verified_fit_shows_its_readings_and_its_band_and_no_warning(results, drawn):
    figure = drawn("figure08_gauss-newton")
    _, predicted, _ = (axes.images[0] for axes in figure.axes if axes.images)
    readings = results.solution(ITEMS["figure08_gauss-newton"].runs[0]).problem.readings
    np.testing.assert_allclose(
        predicted.axes.collections[0].get_offsets(), np.column_stack([readings.t, readings.x])
    )
    assert "95% band" in texts(figure)
    assert not any("nverified" in text for text in texts(figure))


@pytest.mark.parametrize(
    "name",
    [
        "figure08_gauss-newton",
        "figure10_adam",
        "figure15_adam",
        "figure16_gauss-newton",
        "figure09_gauss-newton",
    ],
)
def test_no_label_is_cut_off_and_no_panel_runs_into_another(drawn, name):
    figure = drawn(name)
    boxes = [axes.get_tightbbox().padded(-1) for axes in figure.axes]
    for index, box in enumerate(boxes):
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
        assert not any(box.overlaps(other) for other in boxes[:index])


def test_scattered_readings_show_their_misfit(results):
    solution = results.solution(ITEMS["figure04_adam"].runs[0])
    misfit = style.compose([panels.readings(panels.Subject(solution))]).axes[1]
    np.testing.assert_allclose(misfit.collections[0].get_offsets()[:, 1], [-OFFSET] * 10)


def test_snapshots_show_the_four_times(drawn):
    figure = drawn("figure15_adam")
    corners = [axes.images[0].get_array()[-1, 0] for axes in figure.axes[:4]]
    np.testing.assert_allclose(corners, np.exp(1.25 * np.array([0.2, 0.4, 0.6, 0.8]) + 1) - 1)


@pytest.mark.parametrize("number", ["03", "10", "12"])
def test_an_unverified_run_is_marked_inside_the_picture(drawn, number):
    assert any(text.startswith("Unverified") for text in texts(drawn(f"figure{number}_adam")))


def test_the_sweep_draws_each_band_and_dashes_just_the_unverified(drawn):
    _, _, _, *errors = drawn("figure09_gauss-newton").axes
    assert len(errors) == 3
    for axes in errors:
        assert [line.get_linestyle() for line in axes.lines] == ["-", "--", "-", "-", "-"]
        widths = [np.ptp(band.get_paths()[0].vertices[:, 1]) for band in axes.collections]
        assert widths == pytest.approx(4 * OFFSET + 2 * np.array([0.1, 0.05, 0.02, 0.01, 0]))


@pytest.mark.parametrize("name", ["against_published", "against_time"])
def test_the_overviews_leave_unverified_points_hollow(results, name):
    points = [each for axes in draw_figure(ITEMS[name], results).axes for each in axes.collections]
    hollow = sum(len(each.get_offsets()) for each in points if not len(each.get_facecolor()))
    runs = [run for run in ITEMS[name].runs if results.unverified([run])]
    expected = sum(
        quantity in results.scores(run) for run in runs for quantity in ("error_u", "error_s")
    )
    # The paper lacks two of these errors of u, but prints two at a wall, so the count is the same.
    assert hollow == expected


def test_names_of_probes_stay_text_and_stay_in_the_legend(results):
    solution = results.solution(ITEMS["figure04_gauss-newton"].runs[0])
    names = ("_first", r"$\nosuch{$", "氷\n2")
    readings = replace(solution.problem.readings, probes=names, probe=np.arange(10) % 3)
    solution.problem = replace(solution.problem, readings=readings)
    figure = style.compose([panels.readings(panels.Subject(solution))], warning=r"costs $\nosuch$")
    shown = [
        text.get_text().replace(r"\$", "$").strip("\u200b")
        for text in figure.subfigs[0].legends[0].texts
    ]
    assert shown == ["_first", r"$\nosuch{$", "氷 2"]


def test_a_thin_layer_in_a_deep_box_fills_the_panel_and_a_singular_flux_does_not(results):
    solution = results.solution(ITEMS["figure06_adam"].runs[0])
    solution.front = lambda t, y: 0.05 * np.sqrt(t)
    solution.temperature = lambda x, t, y: np.exp(-x / 0.05) + 0 * t
    solution.heat_flux = lambda x, t, y: 1 / np.sqrt(t)
    solution.temperature_band = solution.heat_flux_band = lambda x, t, y: None
    subject = panels.Subject(solution)
    field, _, _, flux = style.compose([panels.temperature(subject), panels.walls(subject)]).axes
    assert field.get_ylim() == pytest.approx((0, 0.05 * np.log(100)), abs=0.05)
    assert 5 < flux.get_ylim()[1] < 10
    assert "cut" in flux.get_title()


def test_a_figure_is_written_for_print_and_with_the_same_bytes_each_time(results, tmp_path):
    item = ITEMS["figure02_adam"]
    for folder in "ab":
        write_figure(item, results, tmp_path / folder)
    for path in item.paths:
        assert (tmp_path / "a" / path).read_bytes() == (tmp_path / "b" / path).read_bytes()
    with Image.open(tmp_path / "a" / item.paths[0]) as picture:
        assert picture.width >= 1400
        assert np.asarray(picture).std() > 10
    assert (tmp_path / "a" / item.paths[1]).read_bytes().startswith(b"%PDF")

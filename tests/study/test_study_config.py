import copy
import json
import re
import subprocess
import sys
from collections import Counter

import pytest
import yaml
from checkout import ROOT
from snakemake.utils import update_config

from stefan_eqx import InputError
from stefan_eqx.solvers.methods import METHODS
from stefan_eqx.study.config import Config, ExperimentConfig
from stefan_eqx.study.manifest import Manifest
from stefan_eqx.study.report import catalogue, paper
from stefan_eqx.study.runs import build_manifest

DEFAULT = yaml.safe_load((ROOT / "config/config.yaml").read_text())


@pytest.fixture(autouse=True)
def in_the_checkout(monkeypatch):
    monkeypatch.chdir(ROOT)


def manifest(overrides="{}"):
    config, overrides = copy.deepcopy(DEFAULT), yaml.safe_load(overrides)
    update_config(config, overrides)
    return build_manifest(config, overrides)


def steps(overrides="{}"):
    runs = manifest(overrides).runs
    return {
        run.method: run.settings["steps"] for run in runs if run.experiment == "1d2p-diffusivity"
    }


def test_the_default_study_is_the_papers():
    study = manifest()
    published = {
        (row.experiment, row.method, row.measurements, row.noise) for row in paper.published()
    }
    cells = [(run.experiment, run.method, run.measurements, run.noise) for run in study.runs]
    assert sorted(cell for cell in cells if cell[1] in paper.PROTOCOL) == sorted(published)
    assert (steps()["adam"], steps()["adam-adaptive"]) == (200_000, 40_000)
    assert paper.caveats(study) == []
    counts = Counter(run.method for run in study.runs)
    assert counts == {
        "natural-gradient": 57,
        "adam": 57,
        "adam-adaptive": 1,
        "adam-adaptive-log": 1,
        "gauss-newton": 57,
        "enthalpy": 1,
    }


def test_the_preview_yields_every_table_and_figure_by_the_fast_methods():
    study = manifest((ROOT / "config/preview.yaml").read_text())
    assert Counter(run.method for run in study.runs) == {"natural-gradient": 57, "gauss-newton": 57}
    names = {item.name.split("_")[0] for item in catalogue.tables(study) + catalogue.figures(study)}
    assert names >= {f"table{n:02}" for n in range(1, 13)} | {f"figure{n:02}" for n in range(1, 17)}


def test_a_setting_from_the_command_line_beats_the_files_experiment_and_yields_to_its_own():
    assert steps("methods: {adam: {steps: 200}}")["adam"] == 200
    assert steps("methods: {adam: {width: 20}}")["adam"] == 200_000
    both = (
        "{methods: {adam: {steps: 200}}, "
        "experiments: {1d2p-diffusivity: {methods: {adam: {steps: '7'}}}}}"
    )
    assert steps(both)["adam"] == 7


def test_a_variant_takes_the_studys_settings_of_its_like_and_runs_where_it_can():
    variants = (
        "adam: {width: 7}, short: {like: adam, steps: 5}, shorter: {like: short, depth: 1}, "
        "w: {like: adam-adaptive}"
    )
    runs = manifest(f"methods: {{{variants}}}").runs
    run = next(run for run in runs if run.method == "shorter")
    assert [run.solver, *(run.settings[key] for key in ("width", "steps", "depth", "batch"))] == [
        "adam",
        7,
        5,
        1,
        128,
    ]
    assert len({run.experiment for run in runs if run.method == "short"}) == 9
    assert {run.experiment[5:] for run in runs if run.method == "w"} == {"inverse2"}


def test_only_and_seeds_narrow_and_widen():
    study = manifest("{only: {experiments: [1d1p-inverse2], methods: adam}, seeds: ['3', 1, 1]}")
    assert list(study.experiments) == ["1d1p-inverse2"]
    assert len(study.runs) == len({run.folder for run in study.runs}) == 40
    assert {(run.method, run.seed) for run in study.runs} == {("adam", 1), ("adam", 3)}


def test_every_method_trains_on_the_same_file():
    files = {}
    for run in manifest().runs:
        assert files.setdefault((run.experiment, run.measurements, run.noise), run.data) == run.data
    assert len(set(files.values()) - {None}) == 51


def test_a_manifest_survives_json():
    stored = json.loads(json.dumps(manifest().to_json(), sort_keys=True))
    restored = Manifest.from_json(stored)
    assert restored.runs == manifest().runs
    assert list(restored.experiments) == list(DEFAULT["experiments"])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            "seed: [1]",
            "seed: unknown key 'seed'. Did you mean 'seeds'? "
            "Allowed: seeds, methods, experiments, baseline, only",
        ),
        ("seeds: 3", "seeds: should be a list"),
        ("seeds: []", "seeds: should not be empty"),
        ("seeds: [-1]", "seeds: should be greater than or equal to 0, not -1"),
        ("seeds: [true]", "seeds: should be a number"),
        (
            "methods: {sgd: {}}",
            "methods: unknown method 'sgd'. Allowed: natural-gradient, adam, adam-adaptive,",
        ),
        ("methods: {sgd: {steps: 3}}", "A method of your own needs `like`"),
        (
            "methods: {mine: {like: adm}}",
            "methods.mine.like: unknown method 'adm'. Did you mean 'adam'?",
        ),
        ("methods: {mine: {like: [adam]}}", "methods.mine.like: unknown method"),
        ("methods: {adam: {like: gauss-newton}}", "methods.adam.like: adam is built in"),
        ("methods: {a: {like: b}, b: {like: a}}", "goes in a circle: a, b, a"),
        ("methods: {a/b: {like: adam}}", "methods.a/b: a name has"),
        (
            "methods: {mine: {like: gauss-newton, network: a.py:b}}",
            "methods.mine.network: unknown key",
        ),
        ("methods: {mine: {like: adam, network: sines}}", "methods.mine.network: write FILE:NAME"),
        (
            "methods: {adam: {step: 1}}",
            "methods.adam.step: unknown key 'step'. Did you mean 'steps'?",
        ),
        ("methods: {adam: {steps: 0}}", "methods.adam.steps: should be greater than or equal to 1"),
        ("methods: {adam: {steps: yes}}", "methods.adam.steps: should be a number"),
        ("methods: {adam: 5}", "methods.adam: should be a mapping"),
        ("only: {experiments: [1d1p]}", "only.experiments: unknown experiment '1d1p'"),
        ("only: {methods: [adm]}", "only.methods: unknown method 'adm'. Did you mean 'adam'?"),
        ("only: {method: [adam]}", "only.method: unknown key"),
        (
            "only: {experiments: [1d1p-direct], methods: [adam-adaptive]}",
            "only: leaves nothing to run",
        ),
        (
            "experiments: {1d1p-inverse2: {noise: [-0.1]}}",
            "1d1p-inverse2.noise: should be greater than or equal to 0",
        ),
        (
            "experiments: {1d1p-inverse2: {noise: [.nan]}}",
            "1d1p-inverse2.noise: should be a finite number",
        ),
        (
            "experiments: {1d1p-inverse2: {measurements: [0]}}",
            "measurements: should be greater than or equal to 1",
        ),
        (
            "experiments: {1d1p-inverse2: {given: [initial]}}",
            "measurements: needs `measurements` in `given`",
        ),
        (
            "experiments: {1d1p-direct: {given: [walls]}}",
            "1d1p-direct.given: expected 'initial', 'boundaries'",
        ),
        (
            "experiments: {1d1p-direct: {given: [measurements]}}",
            "states no measurements. List the sizes",
        ),
        ("experiments: {1d1p-direct: {given: [initial]}}", "not determined"),
        ("experiments: {1d1p-direct: {noise: [0.1]}}", "1d1p-direct.noise: needs `measurements`"),
        (
            "experiments: {1d1p-direct: {methods: [adam-adaptive]}}",
            "adam-adaptive cannot solve 1d1p-direct: it weights",
        ),
        ("experiments: {1d1p-direct: {problem: none.yaml}}", "1d1p-direct.problem: none.yaml"),
        (
            "experiments: {1d1p-drect: {noise: [0]}}",
            "experiments.1d1p-drect.problem: this key is required",
        ),
        ("experiments: {../out: config/problems/1d1p.yaml}", "experiments.../out: a name has"),
        ("experiments: {1d2p-diffusivity: {unknown: {k3: 1}}}", "unknown constant 'k3'"),
        (
            "experiments: {1d2p-diffusivity: {unknown: {k1: 0}}}",
            "unknown.k1: an unknown keeps the sign",
        ),
    ],
)
def test_a_wrong_configuration_is_refused_by_its_key(overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        manifest(overrides)


def test_the_schema_is_that_of_the_code():
    """`python -m stefan_eqx.study.config > workflow/schemas/config.schema.yaml` renews it."""
    assert (
        yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_text())
        == Config.model_json_schema()
    )


def test_planning_loads_no_heavy_library():
    modules = "study.workflow.plan", "study.project", "study.workflow.jobs"
    code = (
        "".join(f"import stefan_eqx.{module};" for module in modules)
        + "import sys; print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"jax", "matplotlib", "pandas", "scipy"} & set(loaded)


def test_the_manual_names_every_key_and_setting():
    manual = "".join(
        path.read_text() for path in [ROOT / "config/README.md", *ROOT.glob("docs/*.md")]
    )
    sections = Config, ExperimentConfig, *(method.settings for method in METHODS.values())
    assert [
        name
        for section in sections
        for name in section.model_fields
        if not re.search(f"`{name}[`.]", manual)
    ] == []


def test_a_list_of_constants_makes_an_experiment_of_each_value():
    entry = "{problem: examples/lake-ice/problem.yaml, constants: {density: [900, 920], day: 8e4}}"
    study = manifest(f"{{experiments: {{lake: {entry}}}, only: {{experiments: lake}}}}")
    assert list(study.experiments) == ["lake-density-900", "lake-density-920"]
    problem = study.experiments["lake-density-920"].posed
    assert problem.constants["density"].text == "920" and problem.domain["t"] == (0, 24e4)
    with pytest.raises(InputError, match=r"experiments\.lake.*Did you mean 'density'"):
        manifest(f"{{experiments: {{lake: {entry.replace('density', 'densty')}}}}}")

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser
from problem_files import SEEDED
from scipy.special import exp1

from stefan_eqx import InputError
from stefan_eqx.problem.formula import FUNCTIONS, parse

NAMES = {"x": 0.7, "t": 1.9, "lambda": 0.3, "k_1": 2.5}
PYTHON = {name: getattr(math, name) for name in FUNCTIONS if hasattr(math, name)} | {"pi": math.pi}
PYTHON["exp1"] = lambda x: float(exp1(x))

# Text with no more brackets than it happens to get, so that precedence is put to the test.
arithmetic = st.recursive(
    st.sampled_from([*NAMES, "pi", "2.0", "3.", ".5", "15e-2", "1E+1", "0.0"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", " - ", "*", " / ", "^", "**"]), inner).map("".join),
        inner.map("-{}".format),
        inner.map("({})".format),
        st.builds("{}({})".format, st.sampled_from(FUNCTIONS[:-2]), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
    ),
    max_leaves=8,
)


@settings(SEEDED, max_examples=300)
@given(arithmetic)
def test_a_formula_means_what_it_means_in_python(text):
    formula = parse(text)
    found = formula(NAMES)
    assert type(found) is float
    assert parse(formula.text) == formula
    try:
        expected = eval(text.replace("^", "**").replace("lambda", "0.3"), PYTHON | NAMES)
    except (ArithmeticError, ValueError, TypeError):
        return
    if isinstance(expected, float) and not math.isnan(found):
        assert found == pytest.approx(expected, rel=1e-9)
        assert formula({name: np.full(2, value) for name, value in NAMES.items()}) == pytest.approx(
            found, rel=1e-9
        )
    else:
        # Only a power of a negative number leaves the real line with no error.
        assert "^" in formula.text


@settings(SEEDED, max_examples=400)
@given(
    st.text(max_size=20)
    | st.lists(st.sampled_from([*"x1.e+-*/^(),_ ", "**", "max", "exp", "if"])).map("".join)
)
def test_any_text_is_read_or_refused(text):
    try:
        formula = parse(text)
    except InputError:
        return
    assert parse(formula.text) == formula
    assert type(formula(dict.fromkeys(formula.names, 0.5))) is float


@settings(SEEDED, max_examples=25)
@given(arithmetic)
def test_matplotlib_can_set_the_latex(text):
    assert MathTextParser("path").parse(f"${parse(text).latex}$").width > 0


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("2 * 3 * k1", r"2 \cdot 3\,k_{1}"),
        ("a - (b - c)", r"a - \left(b - c\right)"),
        ("ρ * -T_air_2", r"\rho\,\left(-T_{\mathrm{air\_2}}\right)"),
        ("1e-7^x", r"{\left(1 \times 10^{-7}\right)}^{x}"),
    ],
)
def test_latex_keeps_the_meaning(text, latex):
    assert parse(text).latex == latex


@pytest.mark.parametrize(
    "alike", [(0, "0.0", "-0"), (0.02, "2e-2", ".020"), ("x^2", " (x) ** 2.0"), (-12, "−12")]
)
def test_spellings_are_one_formula(alike):
    assert (
        len({parse(spelling) for spelling in alike})
        == len({parse(spelling).text for spelling in alike})
        == 1
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x.real", "'.' has no meaning"),
        ("x if t else 1", "is missing"),
        ("x < 1", "'<' has no meaning"),
        ("2x", r"\* is missing"),
        ("0x10", "is missing"),
        ("0,5", "decimals with a point"),
        ("(1 + x", "brackets do not match"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("log(x, 10)", "one argument"),
        ("max(x)", "two arguments"),
        ("max(*x, 1)", "is missing"),
        ("1e999", "too large"),
        pytest.param("(" * 300 + "x" + ")" * 300, "limit of 200", id="brackets"),
        pytest.param("-" * 1500 + "x", "limit of 200", id="signs"),
        pytest.param("max(" + "x," * 12_000 + "x)", "limit of 20,000", id="terms"),
        pytest.param("1" * 200_000, "limit of 100,000", id="characters"),
    ],
)
def test_what_is_not_plain_arithmetic_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


def test_a_tower_of_powers_overflows_at_once():
    assert parse("9^9^9^9")({}) == math.inf


def test_jax_differentiates_a_whole_power_at_zero_and_keeps_its_precision():
    import jax
    import jax.numpy as jnp

    formula = parse("x^1 + x^(4 / 2) + erf(x) * sqrt(pi)")
    assert jax.grad(lambda x: formula({"x": x}, jnp))(0.0) == pytest.approx(3)
    assert jax.grad(jax.grad(lambda x: formula({"x": x}, jnp)))(0.0) == pytest.approx(2)
    with jax.enable_x64(True):
        assert formula({"x": jnp.ones(2, jnp.float32)}, jnp).dtype == jnp.float32

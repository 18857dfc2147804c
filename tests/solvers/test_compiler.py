"""Options of the compiler that a release of JAX may lack."""

import re

from checkout import ROOT

from stefan_eqx.solvers.compiler import jit


def test_an_option_that_this_jax_lacks_is_left_out():
    assert (
        jit(lambda x: 2 * x, {"xla_no_such_option": False, "xla_backend_optimization_level": 0})(3)
        == 6
    )


def test_no_solver_hands_options_to_jax_unchecked():
    using = [
        path.name
        for path in (ROOT / "src").rglob("*.py")
        if re.search("compiler_options", path.read_text())
    ]
    assert using == ["compiler.py"]

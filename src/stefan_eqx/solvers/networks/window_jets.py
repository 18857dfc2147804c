"""A perceptron in a window of time is differentiated by hand, in NumPy.

A run in windows takes hundreds of steps, each of which evaluates its networks a dozen times. This
is several times as quick as automatic differentiation, and compiles nothing.

A stack holds a value and its derivatives by x, by t and twice by x, along a first axis.
"""

import numpy as np
from jaxtyping import Float

from stefan_eqx.physics import Jet, Points
from stefan_eqx.solvers.networks.network import Chart, Network, Perceptron
from stefan_eqx.solvers.networks.stacks import apply_tanh, pull_back, push_forward
from stefan_eqx.solvers.networks.taylor import Orders

Stack = Float[np.ndarray, "4 units points"]
ORDERS = Orders(first=2, second=(((1, 1),),))
IN_JET = [Jet._fields.index(name) for name in ("value", "x", "t", "laplacian")]
"""The places of a stack's entries in a `Jet`."""
COMPLEX_STEP = 1e-100
"""The imaginary step in x, which gives a derivative with no cancellation however small it is."""


def has_window_jets(network: Network) -> bool:
    """Return whether this module applies: to a perceptron whose chart has a window's frame."""
    return isinstance(network.core, Perceptron) and network.chart.frame is not None


def window_jets(network: Network, points: Points) -> Jet:
    """Return the jet of the network's output at the points."""
    assert isinstance(network.core, Perceptron)
    inputs, (base, base_t), (factor, factor_t) = _maps(network.chart, points)
    value, x, t, xx = push_forward(network.core, inputs, ORDERS)
    t = base_t + factor_t * value + factor * t
    return Jet(base + factor * value, factor * x, np.zeros_like(t), t, factor * xx)


def window_pull_back(
    network: Network, points: Points, cotangent: Float[np.ndarray, "5 n"]
) -> tuple[Float[np.ndarray, "n weights"], Float[np.ndarray, " n"]]:
    """Return the derivatives of cotangent . jet at each point: by each weight, and by x."""
    assert isinstance(network.core, Perceptron)
    shifted = {**points, "x": points.get("x", 0) + 1j * COMPLEX_STEP}
    inputs, _, (factor, factor_t) = _maps(network.chart, shifted)
    back = factor * cotangent[IN_JET]
    back[0] += factor_t * cotangent[IN_JET[2]]
    rows, back = pull_back(network.core, inputs.real.copy(), ORDERS, back)
    by_x = (back * inputs.imag).sum(axis=(0, 1)) / COMPLEX_STEP
    return rows, by_x


def _maps(chart: Chart, points: Points) -> tuple[Stack, tuple, tuple]:
    """Return the stack of the core's inputs, and the base and the factor of its output.

    Each of those two comes with its derivative by t. The maps are those of `Network._in_window`.
    """
    frame = chart.frame
    assert frame is not None
    root, share = frame.clock(points["t"], np)
    root_t = 0.5 / (root * (frame.end - frame.origin))
    share_t = root_t / (1 - frame.clock(frame.start, np)[0])
    path, path_t = frame.front + frame.drift * share, frame.drift * share_t
    x = points["x"] if "x" in chart.axes else root
    inputs = np.zeros((4, chart.inputs, len(root)), x.dtype)
    inputs[0, 0], inputs[2, 0] = 2 * share - 1, 2 * share_t
    if "x" not in chart.axes:
        return inputs, (path, path_t), (chart.scale * share, chart.scale * share_t)

    z, spread = (x - frame.front) / frame.radius, chart.spread[-1]
    slope = 1 / (frame.radius * np.sqrt(1 + z**2))
    inputs[0, 1] = (np.arcsinh(z) - chart.centre[-1]) / spread
    inputs[1, 1] = slope / spread
    inputs[3, 1] = -z * frame.radius * slope**2 * inputs[1, 1]

    layers, width = inputs[:, 2:], frame.width * root
    layers[0] = (x - frame.wall) / width, (path - x) / width
    layers[1] = 1 / width, -1 / width
    layers[2] = -layers[0] * (root_t / root)
    layers[2, 1] += path_t / width
    apply_tanh(layers, ORDERS)
    layers *= 2
    layers[0] -= 1
    return inputs, (chart.offset, 0.0), (chart.scale, 0.0)

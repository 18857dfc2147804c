import equinox as eqx
import jax
import jax.numpy as jnp
import optax


class Fourier(eqx.Module):
    """This network feeds sines and cosines of its inputs to a perceptron."""

    frequencies: jax.Array
    mlp: eqx.nn.MLP

    def __call__(self, x: jax.Array) -> jax.Array:
        phases = self.frequencies @ x
        return self.mlp(jnp.concatenate([jnp.sin(phases), jnp.cos(phases)]))


def fourier(inputs: int, outputs: int, key: jax.Array) -> eqx.Module:
    """Return a network with 16 random frequencies, which are trained with its weights."""
    first, second = jax.random.split(key)
    mlp = eqx.nn.MLP(32, outputs, 32, 1, jnp.tanh, key=second)
    return Fourier(0.5 * jax.random.normal(first, (16, inputs)), mlp)


def cosine_adamw(steps: int) -> optax.GradientTransformation:
    """Return AdamW with a learning rate that falls to 0 over these steps."""
    return optax.adamw(optax.cosine_decay_schedule(1e-2, steps), weight_decay=1e-5)

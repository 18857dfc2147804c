import equinox as eqx
import jax
import jax.numpy as jnp
import optax


class Fourier(eqx.Module):
    frequencies: jax.Array
    mlp: eqx.nn.MLP

    def __call__(self, x: jax.Array) -> jax.Array:
        phases = self.frequencies @ x
        return self.mlp(jnp.concatenate([jnp.sin(phases), jnp.cos(phases)]))


def fourier(inputs: int, outputs: int, key: jax.Array) -> eqx.Module:
    first, second = jax.random.split(key)
    return Fourier(
        0.5 * jax.random.normal(first, (16, inputs)),
        eqx.nn.MLP(32, outputs, 32, 1, jnp.tanh, key=second),
    )


def cosine_adamw(steps: int) -> optax.GradientTransformation:
    return optax.adamw(optax.cosine_decay_schedule(1e-2, steps), weight_decay=1e-5)

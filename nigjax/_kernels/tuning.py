"""The choice between the kernels' tuned forms and their plain ones."""

import jax


def is_tuned() -> bool:
    """False once JAX is told to compile quickly, since only an optimised program gains by them.

    The plain forms are JAX's own functions and ordinary loops, which make far smaller programs.
    """
    return not jax.config.read("jax_disable_most_optimizations")

"""The compiled functions that a user's call ends in."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from nigjax._core import compiling, placement
from nigjax._kernels import disk_cache
from nigjax._kernels.user_functions import has_traced_function, jit_by_payoff

# XLA leaves half of AVX-512's width unused unless it is asked. Other processors ignore this.
OPTIONS = {"xla_cpu_prefer_vector_width": 512}
# JAX 0.10 still has an older code generator, which takes less time over each small loop.
_FOR_MANY_LOOPS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


@functools.cache
def _is_known(option: str, value: Any) -> bool:
    """A later XLA may drop an option, which should cost only speed."""
    try:
        jax.jit(lambda: None).lower().compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


class Program:
    """`jax.jit` with static keywords. Eager calls also get compiler options and the disk cache."""

    def __init__(
        self, function: Any, purpose: str, static: tuple[str, ...], options: dict[str, Any]
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._purpose, self._static = function, purpose, static
        self._name, self._options = f"{function.__module__}.{function.__name__}", options
        self._nested = jit_by_payoff(function, static)
        self._in_memory = self._whole()

    def _whole(self) -> Any:
        """A new function, which is in none of JAX's caches."""

        @functools.wraps(self._function)
        def announced(*arguments: Any, **options: Any) -> Any:
            compiling.begin(self._purpose)
            return self._function(*arguments, **options)

        return jax.jit(announced, static_argnames=self._static, compiler_options=self._options)

    def _found(self, arguments: tuple, options: dict[str, Any]) -> Callable[..., Any]:
        if has_traced_function(arguments[0]):
            # It may call `jnp.arctan`, which JAX 0.10 gets wrong at the full width of AVX-512.
            return functools.partial(self._nested, **options)

        def compile_afresh() -> Any:
            return self._whole().lower(*arguments, **options).compile()

        on_disk = disk_cache.find(self._name, arguments, options, compile_afresh)
        return on_disk or functools.partial(self._in_memory, **options)

    def started(self, *arguments: Any, **options: Any) -> tuple[Any, Callable[..., Any]]:
        """An eager call's results, and a quicker way to make more calls with such arguments."""
        with placement.uploading():
            try:
                function = self._found(arguments, options)
                return function(*arguments), function
            except jax.errors.JaxRuntimeError as error:
                if "compile option" not in str(error):
                    raise
                known = {name: x for name, x in self._options.items() if _is_known(name, x)}
                if known == self._options:
                    raise
                self._options = known
                self._in_memory = self._whole()
                return self.started(*arguments, **options)
            finally:
                compiling.end()

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if placement.is_eager():
            return self.started(*arguments, **options)[0]
        return self._nested(*arguments, **options)


def program(
    *static: str, purpose: str = "the prices", has_many_loops: bool = False
) -> Callable[[Any], Program]:
    """`purpose` is what a command says that it is compiling."""
    options = OPTIONS | (_FOR_MANY_LOOPS if has_many_loops else {})
    return lambda function: Program(function, purpose, static, options)

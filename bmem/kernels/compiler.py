"""Numba's compiler, with less work to do. All of this rests on its internals.

Without it, a first call takes 2.9 times as long (`benchmarks.speed.ablation`).
"""

import gc
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from bmem.kernels.references import as_argument


class _Part(JITCodeLibrary):
    """A function that only kernels call.

    Each of them optimises its own copy, so this one needs no machine code.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        whole: Any = self._final_module
        for function in whole.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        # Numba stores each function's environment in a global, so those must exist.
        names = [
            variable.name
            for variable in whole.global_variables
            if variable.name.startswith("_ZN08NumbaEnv")
        ]
        empty = binding.parse_assembly(
            "\n".join(f'@"{name}" = common global ptr null' for name in names)
        )
        empty.triple = whole.triple
        empty.data_layout = whole.data_layout
        self._shared_module = whole
        self._final_module = empty


class LightCompiler(Compiler):
    """The hot loops are vectorised by hand, so more optimisation would only take longer."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        if self.state.flags.no_cpython_wrapper:
            self.state.library = _Part(self.state.targetctx.codegen(), func.__qualname__)
            self.state.library.enable_object_caching()
        # Numba's compiler lock is held here, so no other compilation sees these settings.
        config: Any = numba.config
        level = config.OPT
        vectorising = config.LOOP_VECTORIZE
        collecting = gc.isenabled()
        config.OPT = type(config.OPT)(1)
        config.LOOP_VECTORIZE = False
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            config.OPT = level
            config.LOOP_VECTORIZE = vectorising
            if collecting:
                gc.enable()


class Dispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template([as_argument(argument) for argument in args], kws)

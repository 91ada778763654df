"""Spares Numba the machine code of functions that only other kernels call.

Numba optimises every function and turns it into machine code. It then links the function into each
caller, and does both again. For a function that Python never calls, the first round is wasted, and
it is a quarter of a first run. So such a function stops at LLVM's intermediate code.

This overrides private methods of Numba. With a release that lacks them, kernels compile as usual.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _CodegenWithoutEngine:
    """Numba's code generator, less the step that writes into a function's machine code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _LinkOnlyLibrary(JITCodeLibrary):
    """A function's LLVM module, which is only ever linked into others."""

    @property
    def codegen(self) -> Any:
        return _CodegenWithoutEngine(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


_PRIVATE_METHODS = (
    *("_optimize_final_module", "_finalize_final_module"),
    *("_finalize_dynamic_globals", "_ensure_finalized"),
)


class LinkOnlyCompiler(Compiler):
    """A `pipeline_class` for `numba.njit`. Python cannot call what it compiles."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        if library is None and all(hasattr(JITCodeLibrary, name) for name in _PRIVATE_METHODS):
            library = _LinkOnlyLibrary(target.codegen(), "kernel")
        super().__init__(typing, target, library, *rest)

"""Compiling a function that only other kernels call.

numba would optimise it and make machine code, and do both again in each caller, level upon level.
Here that is left to the outermost kernel. Should numba rename these hooks, only the saving is lost.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unoptimised(JITCodeLibrary):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module
        self._final_module = self._for_callers.clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # for which no machine code is made

    def finalize(self) -> None:
        super().finalize()
        self._final_module = vars(self).get("_for_callers", self._final_module)


class ForLinking(Compiler):
    """A `pipeline_class`. What it makes cannot be called from Python."""

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self.state.library = _Unoptimised(self.state.targetctx.codegen(), "linked")

"""Numba's compiler, without the work that kernels do not need.

Numba optimises each helper and emits machine code for it, and then does both again within the
kernel that inlines it. Here a helper stops at the form that a kernel links in.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType, SimpleNamespace
from typing import Any, ClassVar

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types.functions import BaseFunction


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Only tidy up: the whole kernel is optimised afterwards."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = binding.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_instruction_combine_pass()
                passes.add_simplify_cfg_pass()
                passes.add_refprune_pass()
                passes.run(function, self._codegen._pass_builder())


class _HelperLibrary(_KernelLibrary):
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LoopLibrary(_HelperLibrary):
    def add_ir_module(self, module: Any) -> None:
        own = next(function for function in module.functions if not function.is_declaration)
        own.attributes.add("noinline")
        super().add_ir_module(module)


@contextmanager
def _memoized_typing() -> Iterator[None]:
    """Numba tries the meanings of an operator in turn at each use; here each answer is kept.

    This is under Numba's compiler lock, so other programs' functions never see it.
    """
    collecting, resolve, answers = gc.isenabled(), BaseFunction.get_call_type, {}

    def resolve_once(function: Any, context: Any, args: Any, kws: Any) -> Any:
        if kws:
            return resolve(function, context, args, kws)
        if (key := (function, *args)) not in answers:
            answers[key] = resolve(function, context, args, kws)
        return answers[key]

    gc.disable()  # it would search the compiler's many small objects again and again
    BaseFunction.get_call_type = resolve_once
    try:
        yield
    finally:
        BaseFunction.get_call_type = resolve
        if collecting:
            gc.enable()


class KernelCompiler(Compiler):
    library: ClassVar = _KernelLibrary
    # Given as options, these would pass to the parts of NumPy that a function calls, and each of
    # those would be compiled once for kernels and again for helpers.
    own_flags: ClassVar[tuple[str, ...]] = ()

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        for flag in self.own_flags:
            setattr(state.flags, flag, True)
        # Kernels are loops, with hardly an array expression to fuse or a closure to inline.
        idle = {"nopython_rewrites"}
        if not any(isinstance(item, CodeType) for item in state.func_id.code.co_consts):
            idle.add("inline_closure_likes")
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [step for step in pipeline.passes if step[0].name() not in idle]
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        with _memoized_typing():
            return super().compile_extra(function)


class InlineCompiler(KernelCompiler):
    library, own_flags = _HelperLibrary, ("no_cpython_wrapper", "forceinline")


class LoopCompiler(KernelCompiler):
    library, own_flags = _LoopLibrary, ("no_cpython_wrapper",)

    def define_pipelines(self) -> Any:
        self.state.targetctx = self.state.targetctx.subtarget(enable_nrt=False)  # it only borrows
        return super().define_pipelines()


COMPILERS = {"kernel": KernelCompiler, "inline": InlineCompiler, "loop": LoopCompiler}

"""Changes to how numba compiles. They save time, and leave the meaning of the code alone.

A step is only translated, since numba would optimise it and make machine code at every level of
calls. A kernel does both once, for all its steps.
"""

import gc
from functools import partial
from typing import Any

from numba.core import compiler

_NEEDLESS = {"inline_closure_likes", "inline_overloads"}  # we compile no closure or comprehension
_signatures: dict[Any, Any] = {}  # of the calls met in the kernel that is being compiled


class _RememberingTypes:
    """numba's typing context, which would otherwise try a dozen templates for each `a * b`."""

    def __init__(self, context: Any) -> None:
        self.context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self.context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        call = function, tuple(arguments), tuple(dict(keywords).items())
        if _signatures.get(call) is None:
            _signatures[call] = self.context.resolve_function_type(function, arguments, keywords)
        return _signatures[call]


class StepCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.typingctx = _RememberingTypes(state.typingctx)
        library = state.targetctx.codegen().create_library(state.func_id.func_qualname)
        library.enable_object_caching()
        if optimise := getattr(library, "_optimize_final_module", None):  # private, so it may go
            library._optimize_final_module = partial(self.finish, optimise)
        state.library = library
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _NEEDLESS]
        return [pipeline]

    def finish(self, _optimise: Any) -> None:
        """Keep the code for the kernel, in a form from which no machine code is made."""
        for function in self.state.library.get_defined_functions():
            if b"alwaysinline" in b" ".join(function.attributes):
                function.linkage = "available_externally"
            elif function.linkage.name == "external":  # a shared step
                function.linkage = "available_externally"
                function.add_function_attribute("noinline")


class KernelCompiler(StepCompiler):
    def compile_extra(self, func: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # it would search the growing code again and again
        try:
            return super().compile_extra(func)
        finally:
            _signatures.clear()
            if collecting:
                gc.enable()

    def finish(self, optimise: Any) -> None:
        for function in self.state.library.get_defined_functions():
            if function.linkage.name == "available_externally":
                function.linkage = "internal"
        optimise()

"""The decorators that compile, to serial kernels that release the GIL.

A compiled function is machine code when Python calls it, and a part when a kernel does. Numba would
optimise every function that a kernel calls, wrap it for Python and turn it into machine code, and
then do all that again inside each caller. That is half of the time of a first use. A part stays
LLVM's intermediate code, and is optimised once, in the kernel that Python calls.

Indices are checked in users' functions, and in speedgym's own only with NUMBA_BOUNDSCHECK=1.
"""

import contextlib
import functools
import gc
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import filelock
import numba
from numba import types
from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from speedgym.compiled.cache import cache_folder, is_own

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that makes no array. It pays for no reference counts."""
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """As `kernel`, and always inlined into compiled callers: for small parts of a hot loop."""
    return _compile(function, _nrt=False, forceinline=True)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes or returns arrays."""
    return _compile(function, _nrt=True)


def address_of(compiled: Any, argument_types: tuple[Any, ...]) -> int:
    """Where the machine code of a kernel is, for these types. It lives as long as the kernel."""
    compiled.compile(argument_types)
    result = compiled.overloads[argument_types]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _compile(function: Function, **options: bool) -> Function:
    options |= {"boundscheck": not is_own(function), "nogil": True, "nopython": True}
    options["no_cfunc_wrapper"] = True
    return cast(Function, Kernel(function, targetoptions={"error_model": "numpy", **options}))


# After this long, a process that holds a kernel's lock is taken to be suspended.
_PATIENCE_SECONDS = 90
_DEFAULT_FLAGS = compiler.Flags().values()


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function that compiles on first use, and is kept on disk if it is speedgym's own."""

    @functools.cached_property
    def _lock_file(self) -> Path | None:
        """Its first use turns the cache on. Not before then are all its callees defined."""
        if not is_own(self.py_func) or not (folder := cache_folder(self.py_func)):
            return None
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            self.enable_caching()
        finally:
            numba.config.CACHE_DIR = before
        self._compiler.compile = _announced(self._compiler.compile)
        return folder / "lock"

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, self._turn(), _without_collecting():
            return super().compile(signature)

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        """Of several processes that need this kernel, one compiles it and the others load it."""
        with contextlib.ExitStack() as held:
            if self._lock_file:
                with contextlib.suppress(OSError, NotImplementedError):
                    held.enter_context(filelock.FileLock(self._lock_file, _PATIENCE_SECONDS))
            yield

    @functools.cached_property
    def _part(self) -> "_Part":
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _Part(self.py_func, targetoptions=options, pipeline_class=_PartCompiler)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._part)


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Compiling makes millions of objects that all live, and collecting would only scan them."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def _announced(compile_anew: Callable[..., Any]) -> Callable[..., Any]:
    def announce_and_compile(*signature: Any) -> Any:
        _say_once()
        return compile_anew(*signature)

    return announce_and_compile


@functools.cache
def _say_once() -> None:
    workers = sys.modules.get("multiprocessing")
    if sys.stderr and sys.stderr.isatty() and not (workers and workers.parent_process()):
        print("speedgym: compiling for this processor. This happens once.", file=sys.stderr)


class _Part(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Numba would compile it anew for each constant that it is given.
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    def add_overload(self, result: Any) -> None:
        key = object()  # in place of the Python function by which Numba finds it again
        self.targetctx.insert_user_function(key, result.fndesc, [result.library])
        self.overloads[result.signature.args] = result._replace(entry_point=key)


class _PartCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.flags = _QuickFlags(self.state.flags)
        self.state.flags.no_compile = True
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _QuickFlags(compiler.Flags):  # type: ignore[misc]
    """Numba lists all flags for each overload that it tries, and by default does so one by one."""

    def values(self) -> dict[str, Any]:
        return _DEFAULT_FLAGS | self._values  # type: ignore[no-any-return]


class _PartLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

"""The decorators that compile: serial kernels that release the GIL.

Indices are checked in users' functions, and in speedgym's own only with NUMBA_BOUNDSCHECK=1.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from speedgym.compiled.cache import cache_folder, is_own
from speedgym.compiled.kernels import Kernel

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
    is_ours = is_own(function)
    folder = cache_folder(Path(function.__code__.co_filename).resolve()) if is_ours else None
    options |= {"boundscheck": not is_ours, "nogil": True, "nopython": True}
    options["no_cfunc_wrapper"] = True
    compiled = Kernel(function, targetoptions={"error_model": "numpy", **options})
    if folder:
        compiled.keep_in(folder)
    return cast(Function, compiled)

"""How speedgym compiles. Only this package touches the insides of numba and LLVM."""

"""Imports point one way. The contracts are in pyproject.toml."""

import contextlib
from pathlib import Path

from importlinter.cli import lint_imports


def test_imports_keep_their_contracts():
    with contextlib.chdir(Path(__file__).parents[1]):
        assert lint_imports(no_cache=True) == 0

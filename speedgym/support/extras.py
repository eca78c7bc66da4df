"""Importing what only an optional extra installs."""

import importlib
from types import ModuleType


class MissingExtraError(ImportError, ValueError):
    """What was asked for needs a package that is not installed."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """The module, or an error with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs {error.name}, which the {extra} extra installs: "
            f'pip install "speedgym[{extra}]" (in a checkout: pip install ".[{extra}]").'
        ) from None

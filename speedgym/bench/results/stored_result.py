"""What the results of a benchmark and a what-if share: their JSON, their CSV and their report."""

import contextlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from speedgym.bench.results.storage import as_json, read_as
from speedgym.model import checks
from speedgym.support import files

PAGE_FILE, JSON_FILE, CSV_FILE = "report.html", "result.json", "result.csv"
REPORT_FILES = PAGE_FILE, JSON_FILE, CSV_FILE


class StoredResult:
    """For a dataclass. `COMMAND` is the one that makes it."""

    FORMAT: ClassVar[str]
    VERSION: ClassVar[int]
    COMMAND: ClassVar[str]

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints and `save` writes."""
        return {"format": self.FORMAT, "version": self.VERSION, **as_json(self)}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, for `load` and `speedgym report`."""
        files.prepare_file(Path(path), "path")
        files.write_text(Path(path), self._json())

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV."""
        files.prepare_file(Path(path), "path")
        files.write_text(Path(path), self._csv())

    def write_report(self, folder: str | os.PathLike[str]) -> Path:
        """Write one self-contained page with the JSON and CSV beside it, and return its path."""
        folder = Path(folder)
        prepare_report(folder, "folder")
        texts = {PAGE_FILE: self._page(), CSV_FILE: self._csv(), JSON_FILE: self._json()}
        # No earlier file goes until all three are written, so that they always belong together.
        with contextlib.ExitStack() as replacements:
            for name, text in texts.items():
                file = replacements.enter_context(files.replacing(folder / name))
                file.write(text.encode("utf-8", errors="backslashreplace"))
                file.flush()
        return folder / PAGE_FILE

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The result saved in a JSON file, or in a report's folder."""
        return load_result(path, [cls])

    def _json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"

    def _csv(self) -> str:
        raise NotImplementedError

    def _page(self) -> str:
        raise NotImplementedError

    def _check(self) -> None:
        """Raise unless the parts fit together as the tables and plots take for granted."""
        raise NotImplementedError


Result = TypeVar("Result", bound=StoredResult)


def load_result(path: str | os.PathLike[str], kinds: Sequence[type[Result]]) -> Result:
    """One of these kinds, as its format says."""
    path = Path(path, JSON_FILE) if Path(path).is_dir() else Path(path)
    kind, document = _read_document(path, kinds)
    try:
        result: Result = read_as(kind, document, "")
        result._check()
    except ValueError as fault:
        raise ValueError(
            f"{path}: this result is damaged ({str(fault).rstrip('.')}); "
            f"run the {kind.COMMAND} again."
        ) from None
    return result


def prepare_report(folder: Path, option: str) -> None:
    """Make a report's folder, and prove that it takes the files. Call it before the long work."""
    files.prepare_folder(folder, option)
    for name in REPORT_FILES:
        if (folder / name).is_dir():
            raise ValueError(
                f"{folder / name}: a folder is in the way; give {option} another path."
            )


def _read_document(path: Path, kinds: Sequence[type[Result]]) -> tuple[type[Result], Any]:
    command = kinds[0].COMMAND
    way_out = f"give the {JSON_FILE} of `speedgym {command} --report DIR`, or its --json output."
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}; {way_out}") from None
    except (ValueError, RecursionError):
        raise ValueError(f"{path}: this is not JSON, or it is cut off; {way_out}") from None
    stated = document.get("format") if isinstance(document, dict) else None
    if not (kind := next((kind for kind in kinds if stated == kind.FORMAT), None)):
        raise ValueError(f"{path}: this is not a {command}'s result; {way_out}")
    version = checks.whole_number(f"{path}: version", document.get("version"))
    if version > kind.VERSION:
        raise ValueError(
            f"{path}: this result has format version {version}, and this speedgym reads up to "
            f"{kind.VERSION}; upgrade speedgym."
        )
    return kind, document

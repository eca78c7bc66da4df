"""A result of any kind: its rows as text, JSON, CSV and a page, and loading it again."""

import contextlib
import dataclasses
import importlib.metadata
import json
import os
import platform
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, TypeAlias, TypeVar

import msgspec

from speedgym.bench import tables
from speedgym.support import checks, files
from speedgym.support.text import counted, printable
from speedgym.version import __version__

PAGE_FILE, JSON_FILE, CSV_FILE = "report.html", "result.json", "result.csv"
REPORT_FILES = PAGE_FILE, JSON_FILE, CSV_FILE


UNFINISHED = "unfinished: the run was interrupted"
PARTIAL = (
    "This result is partial: the run was interrupted, and the unfinished rows have no figures."
)

# Stored numbers. None comes near these limits, so a file with one that does is damaged.
Amount: TypeAlias = Annotated[float, msgspec.Meta(ge=0, le=1e200)]
Signed: TypeAlias = Annotated[float, msgspec.Meta(ge=-1e200, le=1e200)]
Interval: TypeAlias = tuple[Amount, Amount]


def _versions() -> dict[str, str]:
    packages = {name: importlib.metadata.version(name) for name in ("numpy", "numba", "scipy")}
    return {"speedgym": __version__, "python": platform.python_version(), **packages}


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a benchmark or a what-if found. `print` gives its tables. `COMMAND` makes it.

    Attributes:
        results: its rows. Each has an `agent`, a `place`, an `error` and its metrics.
        versions: of Python and the packages that computed it.
        partial: whether Ctrl-C ended the run. Its unfinished rows have the `error` UNFINISHED.
    """

    FORMAT: ClassVar[str]
    VERSION: ClassVar[int]
    COMMAND: ClassVar[str]
    # What the run has left on disk. A result that was loaded has neither.
    checkpoint: ClassVar[Any] = None
    job_spool: ClassVar[Any] = None

    results: list[Any]
    versions: dict[str, str] = field(default_factory=_versions, repr=False)
    partial: bool | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return "\n".join([self.as_text(), *map(printable, self.failure_sentences())])

    @property
    def failures(self) -> list[Any]:
        """The rows that have an `error` in place of figures."""
        return [row for row in self.results if row.error is not None]

    def failure_sentences(self) -> list[str]:
        """One for each agent that failed, about the first case in which it did."""
        failed: dict[str, list[Any]] = {}
        for row in self.failures:
            if row.error != UNFINISHED:
                failed.setdefault(row.agent, []).append(row)
        sentences = []
        for first, *others in failed.values():
            more = f" (and in {counted(len(others), 'other case')})" if others else ""
            sentences.append(f"{first.agent} failed {first.place}{more}: {first.error}")
        return sentences

    def side_notes(self) -> list[str]:
        """What a reader must not miss when the result goes out as JSON."""
        return []

    def as_text(self, width: int | None = None) -> str:
        """For a screen of that width."""
        return "\n".join(printable(line).rstrip() for line in self._lines(width)).rstrip()

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints and `save` writes."""
        return dict(json.loads(self._json()))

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
        document = {"format": self.FORMAT, "version": self.VERSION, **_fields(self)}
        return json.dumps(document, indent=2, allow_nan=False, default=_fields) + "\n"

    def _csv(self) -> str:
        lines = []
        for row in self.results:
            before, after = self._csv_cells(row)
            for name in tables.metrics_of(row):
                stem, value = name.removesuffix("_interval"), getattr(row, name)
                ends = f"{stem}_low", f"{stem}_high"
                before |= (
                    {name: value} if stem == name else zip(ends, value or [None] * 2, strict=True)
                )
            lines.append(before | after | {"error": row.error, "partial": bool(self.partial)})
        return tables.csv_text([lines[0], *(line.values() for line in lines)])

    def _csv_cells(self, row: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Those that stand before its metrics, and after them."""
        raise NotImplementedError

    def _lines(self, width: int | None) -> list[str]:
        raise NotImplementedError

    def _page(self) -> str:
        raise NotImplementedError

    def _requirements(self) -> dict[str, bool]:
        """What the tables and plots take for granted, each under the fault that it rules out."""
        raise NotImplementedError


def _fields(record: Any) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in dataclasses.fields(record)}


Kind = TypeVar("Kind", bound=Result)


def load_result(path: str | os.PathLike[str], kinds: Sequence[type[Kind]]) -> Kind:
    """One of these kinds, as its format says."""
    path = Path(path, JSON_FILE) if Path(path).is_dir() else Path(path)
    kind, document = _read_document(path, kinds)
    try:
        result = msgspec.convert(document, kind)
        for fault, holds in result._requirements().items():
            if not holds:
                raise ValueError(fault)
    except (ValueError, msgspec.ValidationError) as fault:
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


def _read_document(path: Path, kinds: Sequence[type[Kind]]) -> tuple[type[Kind], Any]:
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

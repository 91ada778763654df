"""Reading users' files, and writing results without losing any.

A command that writes a folder guards it against a second process, and against an interrupt:

    with locked(folder):
        claim(paths, overwrite)
        result = compute()
        with replacing(folder, paths) as staging:
            write(result, staging)
"""

import csv
import io
import json
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes
from filelock import FileLock, Timeout

from uav_beam_env.config.errors import InputError, on_failure

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
"""Among all encodings, a short UTF-8 file is often taken for another. The last two stand for
every code page, since all agree on the ASCII of names and numbers."""

LOCK_FILE, _STAGING = ".uav-beam.lock", ".uav-beam.partial"
_FORMULA = ("=", "+", "-", "@")  # A spreadsheet would run a cell that starts with one of these.


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Read a whole file, refusing one that is missing or larger than `max_bytes`."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > max_bytes else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if max(size, len(data)) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB.")
    return data


def read_text(path: Path, max_bytes: int) -> str:
    """Read Unicode or 8-bit text, with every line ending turned into a newline."""
    # Settings and tables hold few words, so they look too unlike prose for the default threshold.
    decoded = from_bytes(read_bytes(path, max_bytes), threshold=3, cp_isolation=_ENCODINGS).best()
    if decoded is None:
        raise InputError(f"{path} is not a text file.")
    return re.sub("\r\n?", "\n", str(decoded))


def read_versioned(path: Path, kind: str, newest: int, max_bytes: int) -> dict[str, Any]:
    """Read a JSON file of one of our formats."""
    text = read_text(path, max_bytes)
    with on_failure(f"{path} is not valid JSON"):
        document = json.loads(text)
    check_format(path, document if isinstance(document, dict) else {}, kind, newest)
    return document


def check_format(path: Path, header: dict[str, Any], kind: str, newest: int) -> None:
    """Refuse a file of another kind, or of a version that this release does not know."""
    if header.get("format") != kind:
        raise InputError(f"{path} is not a {kind} file: its format is {header.get('format')!r}.")
    header["format_version"] = known_version(path, header.get("format_version"), newest)


def known_version(path: Path, stated: object, newest: int) -> int:
    """Return a file's `format_version`, whether it is written 1, 1.0 or "1"."""
    found = re.fullmatch(r"0*([1-9]\d{0,8})(?:\.0*)?", str(stated).strip())
    if found and int(found[1]) <= newest:
        return int(found[1])
    advice = "Upgrade uav-beam-env." if found else "A version is a whole number from 1."
    raise InputError(
        f"{path} has format_version {stated!r:.60}; this release reads up to {newest}. {advice}"
    )


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it onto `path` once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, document: Mapping[str, Any]) -> None:
    """Write a document atomically as strict JSON, which has no NaN."""
    write_text(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows that all have the same keys, atomically. Text stays text in a spreadsheet."""
    rows = list(rows)
    lines = [rows[0], *(map(row.get, rows[0]) for row in rows)]
    write_text(path, "".join(map(_csv_line, lines)))


def _csv_line(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(
        f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA) else cell
        for cell in cells
    )
    # The writer quotes only those line breaks that its own line ending holds, so it keeps CR LF.
    return line.getvalue().removesuffix("\r\n") + "\n"


def claim(paths: Iterable[Path], overwrite: bool) -> None:
    """Check, before any work is done, that each path can be written and destroys no result."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a file is to be written.")
        if path.exists() and not overwrite:
            raise InputError(
                f"{path} already exists. Choose another place, or ask to overwrite (--overwrite)."
            )
        try:
            nearest = next(folder for folder in path.absolute().parents if folder.exists())
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise InputError(f"Cannot write to {path.parent}: {error.strerror}.") from None


def claim_file(path: Path, overwrite: bool, *suffixes: str) -> None:
    """Do `claim` for one file, whose suffix picks its format."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")
    claim([path], overwrite)


@contextmanager
def locked(folder: str | os.PathLike[str] | None) -> Iterator[None]:
    """Hold `folder` for this thread, or refuse at once if another run holds it. None locks nothing.

    The system frees the lock when its process ends, so a killed run blocks none. Calls may nest.
    Check for existing results inside the block. A folder made here goes again if it stays empty.
    """
    if folder is None:
        yield
        return
    place = Path(folder).resolve()
    with ExitStack() as undo:
        try:
            for parent in reversed((place, *place.parents)):
                if not parent.is_dir():
                    parent.mkdir(exist_ok=True)
                    undo.callback(_remove, parent)
            lock = undo.enter_context(FileLock(place / LOCK_FILE, timeout=0, is_singleton=True))
        except Timeout:
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose another folder."
            ) from None
        except FileExistsError as error:
            raise InputError(f"Cannot write to {folder}: {error.filename} is a file.") from None
        except OSError as error:
            raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
        if lock.lock_counter == 1:  # It goes while it is held, so it is never another run's.
            undo.callback(_remove, place / LOCK_FILE)
        yield


@contextmanager
def replacing(folder: Path, paths: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty staging folder, whose files all move into `folder` when the block ends.

    If the block fails or is interrupted, `folder` stays as it was. `paths` lists every file in
    `folder` that the command writes with any of its options. Those that the block does not write
    belong to the results that are being replaced, and are removed.
    """
    with locked(folder):
        staging = folder / _STAGING
        shutil.rmtree(staging, ignore_errors=True)  # A run that was killed leaves its own.
        try:
            staging.mkdir()
            yield staging
            written = {
                folder / file.relative_to(staging): file
                for file in staging.rglob("*")
                if file.is_file()
            }
            for path, file in written.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(file, path)  # Unlike a rename, it also reaches a linked disk.
            for path in set(paths) - written.keys():
                path.unlink(missing_ok=True)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def _remove(path: Path) -> None:
    """Remove a file or an empty folder. Windows keeps an open file, which `filelock` removes."""
    with suppress(OSError):
        if path.is_dir():
            path.rmdir()
        else:
            path.unlink()


class NotSavedError(InputError, OSError):
    """The work is done, but its files could not be written. `result` holds what it found."""

    result: Any
    shown: Any


@contextmanager
def saving(result: Any, shown: Any = None) -> Iterator[None]:
    """Turn any error in the block into a `NotSavedError`, which shows `shown` or the result."""
    try:
        yield
    except Exception as cause:
        error = NotSavedError(f"The result is finished, but saving it failed: {cause}")
        error.result, error.shown = result, result if shown is None else shown
        error.add_note(f"This error's attribute `result` holds it:\n{error.shown}")
        raise error from cause

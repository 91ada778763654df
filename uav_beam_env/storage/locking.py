"""Guards a folder of results against a second process, and against an interrupt while saving.

A command that writes a folder has this shape:

    with locked(folder):
        claim(paths, overwrite)
        result = compute()
        with replacing(folder, paths) as staging:
            write(result, staging)
"""

import os
import shutil
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from uav_beam_env.config.errors import InputError

LOCK_FILE = ".uav-beam.lock"
# The staging folder has the first name while it is being filled, and the second once it is whole.
_PARTIAL, _COMPLETE = ".uav-beam.partial", ".uav-beam.complete"

_held: set[tuple[int, int, Path]] = set()


@contextmanager
def locked(folder: str | os.PathLike[str] | None) -> Iterator[None]:
    """Hold `folder` for this thread, or refuse at once if another run holds it. None locks nothing.

    The system frees the lock when its process ends, so a killed run blocks none. Calls may nest.
    Check for existing results inside the block. A folder made here goes again if it stays empty.
    """
    place = Path(folder or "").resolve()
    holder = (os.getpid(), threading.get_ident(), place)
    if folder is None or holder in _held:
        yield
        return
    with ExitStack() as undo:
        try:
            for parent in reversed((place, *place.parents)):
                if not parent.is_dir():
                    parent.mkdir(exist_ok=True)
                    undo.callback(_remove, parent)
            undo.enter_context(FileLock(place / LOCK_FILE, timeout=0))
            undo.callback(_remove, place / LOCK_FILE)  # While it is held, so never another run's.
            _finish_replacing(place)  # The last holder may have been killed while it saved.
        except Timeout:
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose another folder."
            ) from None
        except FileExistsError as error:
            raise InputError(f"Cannot write to {folder}: {error.filename} is a file.") from None
        except OSError as error:
            raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
        _held.add(holder)
        undo.callback(_held.remove, holder)
        yield


@contextmanager
def replacing(folder: Path, paths: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty staging folder, whose files all move into `folder` when the block ends.

    If the block fails or is interrupted, `folder` stays as it was. `paths` lists every file in
    `folder` that the command writes with any of its options. Those that the block does not write
    belong to the results that are being replaced, and are removed.
    """
    with locked(folder):
        staging = folder / _PARTIAL
        try:
            staging.mkdir()
            yield staging
            for path in paths:
                if not (staging / path.relative_to(folder)).exists():
                    path.unlink(missing_ok=True)
            staging.rename(folder / _COMPLETE)
            _finish_replacing(folder)
        finally:
            _finish_replacing(folder)  # Again, in case the first call was interrupted.


def _finish_replacing(folder: Path) -> None:
    """Move the files of a complete staging folder into place, and discard a partial one."""
    complete = folder / _COMPLETE
    for staged in sorted(complete.rglob("*")):
        target = folder / staged.relative_to(complete)
        if staged.is_dir():
            target.mkdir(exist_ok=True)
        else:
            shutil.move(staged, target)  # Unlike a rename, it also reaches a linked disk.
    for name in (_COMPLETE, _PARTIAL):
        shutil.rmtree(folder / name, ignore_errors=True)


def _remove(path: Path) -> None:
    """Remove a file or an empty folder. Windows keeps an open file, which `filelock` removes."""
    with suppress(OSError):
        if path.is_dir():
            path.rmdir()
        else:
            path.unlink()

"""Saves results without losing any: neither a finished one, nor a file of the user's."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from uav_beam_env.config.errors import InputError


class NotSavedError(InputError, OSError):
    """The work is done, but its files could not be written. `result` holds what it found."""

    result: Any
    text: str


@contextmanager
def saving(result: Any, show: Callable[[Any], str] = str) -> Iterator[None]:
    """Turn any error in the block into a `NotSavedError`, whose traceback shows the result."""
    try:
        yield
    except Exception as cause:
        error = NotSavedError(f"The result is finished, but saving it failed: {cause}")
        error.result, error.text = result, show(result)
        error.add_note(f"This error's attribute `result` holds it:\n{error.text}")
        raise error from cause


def saved_with(json_path: Path, candidates: Iterable[Path]) -> list[Path]:
    """Return those of `candidates` that a result's or a sweep's JSON file lists as its own.

    An overwrite may remove these, and no others.
    """
    try:
        document = json.loads(json_path.read_bytes())
        if "files" in document:
            return [path for path in candidates if path.name in document["files"]]
        # Version 1 has no such list. Its sweeps have a plot for each metric of their rows.
        return [path for path in candidates if path.stem in document["rows"][0]]
    except (OSError, ValueError, LookupError, TypeError):
        return []

"""Opens the source of topologies that a configuration names: built in, or from a file."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from uav_beam_env.channel.deployment import BuiltInSource, Source
from uav_beam_env.config.errors import InputError, warn
from uav_beam_env.config.model import Config
from uav_beam_env.config.trajectory import CITIES

_SHIPPED_TRACES = {"munich": Path(__file__).parent / "traces/data/munich.npz"}
_HINTS = {
    "trace": f" Shipped traces: {', '.join(_SHIPPED_TRACES)}.",
    "city": f" Generated cities: {', '.join(CITIES)}.",
}


def open_source(config: Config) -> Source:
    """Return the source that a configuration asks for."""
    if config.flight is not None:
        from uav_beam_env.importers.flights.source import FlightSource
        from uav_beam_env.importers.flights.track import read_track

        return FlightSource(config, _read(read_track, "flight", Path(config.flight)))
    if config.trace is not None:
        from uav_beam_env.importers.traces.path_file import TraceSource, read_trace

        path = _SHIPPED_TRACES.get(config.trace.lower(), Path(config.trace))
        return TraceSource(config, _read(read_trace, "trace", path))
    if config.city not in CITIES:
        from uav_beam_env.importers.buildings import CitySource, read_buildings

        return CitySource(config, _read(read_buildings, "city", Path(config.city)))
    return BuiltInSource(config)


def check_unchanged(config: Config, stored_digest: str | None) -> None:
    """Refuse a flight, trace or city that is not the one that a stored run began with."""
    digest = open_source(config).fingerprint
    # Releases up to 0.3.0 stored a bare digest of the poses that their own repairs gave.
    if ":" in digest and ":" not in (stored_digest or ":"):
        warn(
            f"An earlier release began this run, and split {config.flight} in another way. Some "
            "of today's benchmark time was trained on, and a change of the file goes unnoticed."
        )
    elif digest != stored_digest:
        raise InputError(
            f"{config.flight or config.trace or config.city} has changed since the run began."
        )


def _read(reader: Callable[[Path], Any], field: str, path: Path) -> Any:
    """Read a file once, until it changes: every env and every point of a sweep opens it."""
    try:
        status = path.expanduser().stat()
    except (OSError, ValueError, RuntimeError) as error:
        why = getattr(error, "strerror", error)
        raise InputError(f"{field}: cannot read {path}: {why}.{_HINTS.get(field, '')}") from None
    stamp = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _read_once(reader, path.expanduser(), stamp)


@lru_cache(maxsize=4)
def _read_once(reader: Callable[[Path], Any], path: Path, stamp: tuple[int, ...]) -> Any:
    return reader(path)

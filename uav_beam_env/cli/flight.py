"""`uav-beam flight`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from uav_beam_env.cli import options
from uav_beam_env.config.errors import InputError
from uav_beam_env.storage.files import claim
from uav_beam_env.storage.resolving import DEFAULT_ENV

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def flight(
    log: Annotated[str, Argument(metavar="LOG", help="A flight log, in any supported format.")],
    out: Annotated[
        Path | None, Option(metavar="PICTURE", help="Draw it as a .png, .pdf or .svg.")
    ] = None,
    env: options.Env = DEFAULT_ENV,
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Check a flight log: show what is read from it, and what is left out."""
    settings = options.build_config(env, config, assignments, log, None)

    from uav_beam_env.importers.flights.picture import draw_flight, write_picture
    from uav_beam_env.importers.flights.source import cautions, find_windows, findings, remedy
    from uav_beam_env.importers.flights.track import read_track

    if out is not None:
        if out.suffix.lower() not in _PICTURES:
            raise InputError(f"{out}: the name must end in one of {', '.join(_PICTURES)}.")
        claim([out], overwrite)
    track = read_track(Path(log).expanduser())
    windows = find_windows(settings, track)
    advice = cautions(settings, track, windows) if windows.suffice else [remedy(settings, track)]
    print(f"Read {log}: {findings(settings, track, windows)}", *advice, sep="\n")
    if out is not None:
        figure = draw_flight(Path(log).name, track, windows, settings.flight_min_height_m)
        write_picture(out, figure)
        print(f"Wrote {out}")

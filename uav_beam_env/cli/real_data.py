"""The commands for real data: `flight` checks a log, and `trace` makes a path file."""

import math
import warnings
from pathlib import Path
from typing import Any

from click import argument, get_current_context, option
from click.core import ParameterSource

from uav_beam_env.cli import options
from uav_beam_env.cli.options import command
from uav_beam_env.config.errors import InputError, warn
from uav_beam_env.config.ids import DEFAULT_ENV
from uav_beam_env.config.model import Config
from uav_beam_env.storage.files import claim, claim_file
from uav_beam_env.storage.resolving import resolve_config

_CONVERTED = ("num_users", "carrier_ghz")
_TRACED = (
    *(*_CONVERTED, "altitude_m", "cell_radius_m", "min_radius_m"),
    *("hotspot_fraction", "num_hotspots", "hotspot_radius_m"),
)


@command
@argument("log")
@option("--env", default=DEFAULT_ENV, metavar="ID", help="The id whose episodes are to be flown.")
@options.settings
@options.out("PICTURE", "Draw it as a .png, .pdf or .svg.")
def flight(
    log: str, env: str, config: Path | None, out: Path | None, overwrite: bool, **fields: Any
) -> str:
    """Check a flight log: show what is read from it, and what is left out.

    LOG may be in any supported format.
    """
    from uav_beam_env.importers.flights import picture, source
    from uav_beam_env.importers.flights.track import read_track

    settings = resolve_config(config, fields | {"flight": log}, env)
    if out:
        claim_file(out, overwrite, ".png", ".pdf", ".svg", ".jpg", ".jpeg")
    track = read_track(Path(log).expanduser())
    windows = source.find_windows(settings, track)
    lines = [f"Read {log}: {source.findings(settings, track, windows)}"]
    if windows.suffice:
        lines += source.cautions(settings, track, windows)
    else:
        lines.append(source.remedy(settings, track))
    if out:
        picture.write_picture(out, Path(log).name, track, windows, settings.flight_min_height_m)
        lines.append(f"Wrote {out}")
    return "\n".join(lines)


@command
@option(
    "--scene",
    default="munich",
    metavar="NAME",
    help="munich, etoile, florence, san_francisco or a .xml file.",
)
@option(
    "--places",
    type=int,
    metavar="N",
    help="UAV positions to trace.  [default: 16; from DeepMIMO, up to 128]",
)
@option(
    "--paths",
    type=int,
    metavar="N",
    help="Strongest paths per UE.  [default: 12; from DeepMIMO, all]",
)
@option("--depth", default=3, metavar="N", help="Most interactions along a path.")
@option("--diffraction/--no-diffraction", default=True, help="Trace diffraction at edges.")
@option("--seed", default=0, metavar="S", help="Seed for the places and the UEs.")
@options.settings
@option(
    "--from-deepmimo",
    type=Path,
    metavar="FOLDER",
    help="Convert this scenario of DeepMIMO 4 instead.",
)
@option(
    "--tx-set",
    type=int,
    multiple=True,
    metavar="ID",
    help="Its TX set to use; may be repeated.  [default: all]",
)
@option(
    "--rx-set",
    type=int,
    multiple=True,
    metavar="ID",
    help="Its RX set to use; may be repeated.  [default: all]",
)
@options.out("FILE", "The path file to write, as in city.npz.", required=True)
def trace(
    scene: str,
    places: int | None,
    paths: int | None,
    depth: int,
    diffraction: bool,
    seed: int,
    config: Path | None,
    from_deepmimo: Path | None,
    tx_set: list[int],
    rx_set: list[int],
    out: Path,
    overwrite: bool,
    **fields: Any,
) -> str:
    """Make a path file for --trace, with Sionna RT or from a DeepMIMO scenario."""
    from uav_beam_env.importers.traces import deepmimo, deepmimo_files, path_file, raytracing

    settings = resolve_config(config, fields)
    if ranged := [name for name in settings.ranges() if name in _TRACED]:
        raise InputError(f"A path file is made for one value of {ranged[0]}, and not for a range.")
    claim([out], overwrite)
    if from_deepmimo is None:
        _refuse("without --from-deepmimo", "tx_set", "rx_set")
        _warn_unused(settings, fields, _TRACED, "on tracing")
        places, paths = 16 if places is None else places, 12 if paths is None else paths
        raytracing.check_size(settings, places, paths, seed)
        made = raytracing.Tracer(scene, settings, depth, diffraction).run(places, paths, seed)
    else:
        _refuse(
            "with --from-deepmimo, whose scene is traced already", "scene", "depth", "diffraction"
        )
        _warn_unused(settings, fields, _CONVERTED, "with --from-deepmimo")
        folder, given = from_deepmimo.expanduser(), settings.given()
        scenario = deepmimo_files.open_scenario(folder, tx_set, rx_set)
        carrier = scenario.tracing.frequency / 1e9
        if not math.isclose(carrier, given.get("carrier_ghz", carrier), rel_tol=1e-6):
            raise InputError(f"{folder} was traced at {carrier:.7g} GHz, which cannot be changed.")
        made = deepmimo.convert(folder, scenario, places, given.get("num_users"), paths, seed)
    path_file.write_trace(out, made)
    _report(out, made.carrier_ghz, made.gain.shape[1])
    return f"Wrote {out}"


def _refuse(when: str, *names: str) -> None:
    for name in names:
        if get_current_context().get_parameter_source(name) != ParameterSource.DEFAULT:
            raise InputError(f"--{name.replace('_', '-')} has no meaning {when}.")


def _warn_unused(settings: Config, fields: dict[str, Any], used: tuple[str, ...], how: str) -> None:
    """Name each `--set` that is not `used`, and each such change that a file makes."""
    changed = settings.given().keys() & settings.differences(Config())
    if unused := sorted(changed.union(fields).difference(used)):
        hint = " --paths sets the paths per UE." if "num_paths" in unused else ""
        warn(
            f"{', '.join(unused)}: no effect {how}.{hint} The path file depends only on "
            f"{', '.join(used)}; give the others to the run."
        )


def _report(out: Path, carrier_ghz: float, users: int) -> None:
    """Read the file back, and name the settings that it needs."""
    from uav_beam_env.importers.sources import open_source

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # The summary has them.
        print(
            open_source(Config(trace=out.absolute(), carrier_ghz=carrier_ghz, num_users=1)).summary
        )
    usual = Config()
    needed = f" --set carrier_ghz={carrier_ghz:.7g}" if carrier_ghz != usual.carrier_ghz else ""
    if users < usual.num_users:
        needed += f" --set num_users={users}"
    if needed:
        print(f"Use it with{needed}")

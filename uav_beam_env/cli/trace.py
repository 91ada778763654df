"""`uav-beam trace`."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

from typer import Option

from uav_beam_env.cli import options
from uav_beam_env.config.errors import InputError, warn
from uav_beam_env.config.model import Config
from uav_beam_env.storage.files import claim
from uav_beam_env.storage.resolving import DEFAULT_ENV

_CONVERTED = ("num_users", "carrier_ghz")
_TRACED = (
    *(*_CONVERTED, "altitude_m", "cell_radius_m", "min_radius_m"),
    *("hotspot_fraction", "num_hotspots", "hotspot_radius_m"),
)


def trace(
    out: Annotated[Path, Option(metavar="FILE", help="The path file to write, as in city.npz.")],
    scene: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="munich (the default), etoile, florence, san_francisco or a .xml file.",
        ),
    ] = None,
    places: Annotated[
        int | None,
        Option(
            metavar="N", help="UAV positions to trace.  [default: 16; from DeepMIMO, up to 128]"
        ),
    ] = None,
    paths: Annotated[
        int | None,
        Option(metavar="N", help="Strongest paths per UE.  [default: 12; from DeepMIMO, all]"),
    ] = None,
    depth: Annotated[
        int | None, Option(metavar="N", help="Most interactions along a path.  [default: 3]")
    ] = None,
    diffraction: Annotated[
        bool | None, Option(help="Trace diffraction at edges.  [default: diffraction]")
    ] = None,
    seed: Annotated[int, Option(metavar="S", help="Seed for the places and the UEs.")] = 0,
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
    overwrite: options.Overwrite = False,
    from_deepmimo: Annotated[
        Path | None, Option(metavar="FOLDER", help="Convert this scenario of DeepMIMO 4 instead.")
    ] = None,
    tx_set: Annotated[
        list[int] | None,
        Option(metavar="ID", help="Its TX set to use; may be repeated.  [default: all]"),
    ] = None,
    rx_set: Annotated[
        list[int] | None,
        Option(metavar="ID", help="Its RX set to use; may be repeated.  [default: all]"),
    ] = None,
) -> None:
    """Make a path file for --trace, with Sionna RT or from a DeepMIMO scenario."""
    settings = options.build_config(DEFAULT_ENV, config, assignments, None, None)
    if ranged := [name for name in settings.ranges() if name in _TRACED]:
        raise InputError(f"A path file is made for one value of {ranged[0]}, and not for a range.")

    from uav_beam_env.eval.running.progress import progress_bar
    from uav_beam_env.importers.traces.path_file import write_trace

    if from_deepmimo is None:
        from uav_beam_env.importers.traces.raytracing import Tracer, check_size

        _refuse({"--tx-set": tx_set, "--rx-set": rx_set}, "without --from-deepmimo")
        _warn_unused(settings, assignments, _TRACED, "on tracing")
        places, paths = 16 if places is None else places, 12 if paths is None else paths
        check_size(settings, places, paths, seed)
        claim([out], overwrite)
        scene, depth = "munich" if scene is None else scene, 3 if depth is None else depth
        tracer = Tracer(scene, settings, depth, diffraction is not False)
        with progress_bar("Tracing", places, True) as advance:
            made = tracer.run(places, paths, seed, advance)
    else:
        from uav_beam_env.importers.traces.deepmimo import Conversion, Sample
        from uav_beam_env.importers.traces.deepmimo_files import open_scenario

        given = settings.model_fields_set
        unused = {"--scene": scene, "--depth": depth, "--[no-]diffraction": diffraction}
        _refuse(unused, "with --from-deepmimo, whose scene is traced already")
        _warn_unused(settings, assignments, _CONVERTED, "with --from-deepmimo")
        claim([out], overwrite)
        folder = from_deepmimo.expanduser()
        scenario = open_scenario(folder, tx_set or (), rx_set or ())
        carrier = scenario.tracing.frequency / 1e9
        if "carrier_ghz" in given and not math.isclose(carrier, settings.carrier_ghz, rel_tol=1e-6):
            raise InputError(f"{folder} was traced at {carrier:.7g} GHz, which cannot be changed.")
        users = settings.num_users if "num_users" in given else None
        conversion = Conversion(folder, scenario, Sample(places, users, paths, seed))
        with progress_bar("Converting", conversion.steps, True) as advance:
            made = conversion.run(advance)
    write_trace(out, made)
    _report(out, made.carrier_ghz, made.gain.shape[1])


def _refuse(flags: Mapping[str, object], when: str) -> None:
    for name, value in flags.items():
        if value is not None:
            raise InputError(f"{name} has no meaning {when}.")


def _warn_unused(
    settings: Config, assignments: list[str] | None, used: Sequence[str], how: str
) -> None:
    """Name each `--set` that is not `used`, and each such change that a file makes."""
    changed = settings.given().keys() & settings.differences(Config())
    if unused := sorted(changed.union(options.given(assignments, None, None)).difference(used)):
        hint = " --paths sets the paths per UE." if "num_paths" in unused else ""
        warn(
            f"{', '.join(unused)}: no effect {how}.{hint} The path file depends only on "
            f"{', '.join(used)}; give the others to the run."
        )


def _report(out: Path, carrier_ghz: float, users: int) -> None:
    """Read the file back, and name the settings that it needs."""
    from uav_beam_env.eval.running.progress import say
    from uav_beam_env.importers.sources import open_source

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # The summary has them.
        fields = {"carrier_ghz": carrier_ghz, "num_users": 1}
        say(open_source(Config(trace=out.absolute(), **fields)).summary)
    usual = Config()
    needed = f" --set carrier_ghz={carrier_ghz:.7g}" if carrier_ghz != usual.carrier_ghz else ""
    if users < usual.num_users:
        needed += f" --set num_users={users}"
    if needed:
        say(f"Use it with{needed}")
    print(f"Wrote {out}")

"""`compare_assumptions`: what is left of the tracking results without each idealisation."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from uav_beam_env.config.errors import InputError, suggestion, whole_number
from uav_beam_env.config.ids import env_name
from uav_beam_env.config.model import Config
from uav_beam_env.eval import Result, evaluate, load_result
from uav_beam_env.eval.results.result import result_files
from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.registry import id_config
from uav_beam_env.policies.tuned_rules import TUNED_RULES
from uav_beam_env.storage.files import claim
from uav_beam_env.storage.locking import locked
from uav_beam_env.storage.resolving import ConfigLike, resolve_config
from uav_beam_env.train.tuning.rule_search import retune_rule
from uav_beam_env.version import __version__

SCHEMES = ("full", "wide", "adaptive", "learned-tracking", "pilot-tracker", "geometric")
REFERENCE = "adaptive"
_RULES = [name for name in SCHEMES if name in TUNED_RULES]
_MOST_TUNING_TOPOLOGIES = 120

ASSUMPTIONS: dict[str, dict[str, Any]] = {
    "default": {},
    "no-reciprocity": {"hold_waits_for_feedback": True},
    "csi-25us": {"csi_age_us": 25},
    "csi-100us": {"csi_age_us": 100},
    "quantised-pilots": {"quantise_pilots": True},
    "no-phases": {"phase_bits": 0},
    "real-sensors": {"gyro_noise_deg_s": 1, "sensor_lag_ms": 10},
    "rate-cap": {"max_se_per_user": 5.55},
    "path-loss": {"update_path_loss": True},
}
"""The rows of the table, and their settings. `all` has every one, with the older CSI."""
ASSUMPTIONS["all"] = {name: value for row in ASSUMPTIONS.values() for name, value in row.items()}


def compare_assumptions(
    out: str | os.PathLike[str] | None = None,
    topologies: int = 250,
    *,
    rows: str | Iterable[str] | None = None,
    env: str = "UAVBeamTrackMixed-v0",
    seed: int = 0,
    config: ConfigLike = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **fields: Any,
) -> dict[str, Result]:
    """Score six tracking schemes under each less ideal assumption, and under all together.

    For every row, `adaptive` and `pilot-tracker` are first tuned again by `calibrate`'s search,
    which here starts from the id's constants. It plays as many training topologies as are scored,
    up to 120. `learned-tracking` is not trained again.

    Args:
        out: a folder, in which each row's result is saved under the row's name. A later call with
            the same arguments takes the finished rows from there, and computes the others.
        topologies: how many benchmark topologies each scheme plays.
        rows: the names of the rows to compute; all by default.
        env: a tracking id.
        seed: picks the topologies.
        config: a `Config`, a mapping or a file name, for the scenario that all rows share.
        jobs: cores to use; all by default.
        overwrite: compute every row again, and replace what `out` holds.
        progress: show a bar on standard error.
        **fields: `Config` fields.

    Returns:
        Each row's `Result`, paired with `adaptive`. Its `config` holds the tuned constants.
    """
    scenario = resolve_config(config, fields, env)
    topologies = whole_number("topologies", topologies, 2, 100_000)
    configs = _row_configs(scenario, env, rows)
    results, run = {}, {"env": env, "seed": seed, "jobs": jobs}
    with locked(out):
        for name in configs if out is not None else ():
            folder = Path(out or "") / name
            if not overwrite and (saved := _saved(folder, configs[name], env, seed, topologies)):
                results[name] = saved
            else:
                claim(result_files(folder), overwrite)
        with progress_bar("Assumptions", len(configs) - len(results), progress) as advance:
            for name in [name for name in configs if name not in results]:
                results[name] = _tuned_and_scored(configs[name], topologies, run)
                if out is not None:
                    results[name].save(Path(out) / name, overwrite)
                advance(1)
    return {name: results[name] for name in configs}


def _row_configs(scenario: Config, env: str, rows: str | Iterable[str] | None) -> dict[str, Config]:
    """Return the configuration of each row that is asked for."""
    if scenario.task != "tracking":
        raise InputError("The table of assumptions is for the tracking ids.")
    asked = ASSUMPTIONS if rows is None else [rows] if isinstance(rows, str) else rows
    configs, defaults = {}, id_config(env)
    for name in (str(name).strip().lower().replace("_", "-") for name in asked):
        if name not in ASSUMPTIONS:
            raise InputError(f"Unknown row {name!r}. {suggestion(name, ASSUMPTIONS)}")
        for setting in ASSUMPTIONS[name]:
            if getattr(scenario, setting) != getattr(defaults, setting):
                raise InputError(
                    f"The row {name} sets {setting} itself. Leave out that setting, or that row."
                )
        configs[name] = scenario.replace(**ASSUMPTIONS[name])
    if not configs:
        raise InputError("rows: give at least one.")
    return configs


def _tuned_and_scored(config: Config, topologies: int, run: dict[str, Any]) -> Result:
    tuning_topologies = min(topologies, _MOST_TUNING_TOPOLOGIES)
    search = tuning_topologies, run["seed"], Workers(run["jobs"]).jobs
    for name in _RULES:
        config = config.replace(**retune_rule(TUNED_RULES[name], config, *search))
    return evaluate(SCHEMES, topologies, reference=REFERENCE, config=config, **run)


def _saved(folder: Path, config: Config, env: str, seed: int, topologies: int) -> Result | None:
    """Return the result in a folder if it is this row's, from an earlier call. Otherwise None."""
    if not (folder / "results.json").is_file():
        return None
    result = load_result(folder)
    tuned = {name for rule in _RULES for name in TUNED_RULES[rule].setting_names}
    settings = [each.model_dump(mode="json", exclude=tuned) for each in (result.config, config)]
    same = (
        (result.env, result.seed, result.topologies) == (env_name(env), seed, topologies)
        and (result.version, result.split, tuple(result)) == (__version__, "benchmark", SCHEMES)
        and result.source_digest == open_source(config).fingerprint
        and settings[0] == settings[1]
    )
    return result.with_reference(REFERENCE) if same else None

"""`compare_assumptions`: what is left of the tracking results without each idealisation."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from uav_beam_env.config.errors import InputError, one_of, one_or_more, whole_number
from uav_beam_env.eval import Result, load_result
from uav_beam_env.eval.results.result import result_files
from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.registry import id_config
from uav_beam_env.policies.tuned_rules import TUNED_RULES
from uav_beam_env.storage.files import claim, locked
from uav_beam_env.storage.resolving import ConfigLike
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.train.calibration import RuleSearch
from uav_beam_env.train.run import Scenario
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
    env: Any = "UAVBeamTrackMixed-v0",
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
        env: a tracking id, or another env of that task.
        seed: picks the topologies.
        config: a `Config`, a mapping or a file name, for the scenario that all rows share.
        jobs: cores to use; all by default.
        overwrite: compute every row again, and replace what `out` holds.
        progress: show a bar on standard error.
        **fields: `Config` fields.

    Returns:
        Each row's `Result`, paired with `adaptive`. Its `config` holds the tuned constants.
    """
    topologies = whole_number("topologies", topologies, 2, 100_000)
    scenarios = _row_scenarios(Scenario.of(env, config, fields, jobs), rows)
    results = {}
    with locked(out):
        folders = {} if out is None else {name: Path(out, name) for name in scenarios}
        for name, folder in folders.items():
            if not overwrite and (saved := _saved(folder, scenarios[name], topologies, seed)):
                results[name] = saved
            else:
                claim(result_files(folder), overwrite)
        with progress_bar("Assumptions", len(scenarios) - len(results), progress) as advance:
            for name in [name for name in scenarios if name not in results]:
                results[name] = _tuned_and_scored(scenarios[name], topologies, seed)
                if folders:
                    results[name].save(folders[name], overwrite)
                advance(1)
    return {name: results[name] for name in scenarios}


def _row_scenarios(scenario: Scenario, rows: str | Iterable[str] | None) -> dict[str, Scenario]:
    """Return the scenario of each row that is asked for."""
    if REFERENCE not in task_of(scenario.config).tuned_rules:
        raise InputError("The table of assumptions is for the tracking ids.")
    scenarios, defaults = {}, id_config(scenario.env_id)
    for row in ASSUMPTIONS if rows is None else one_or_more("rows", rows):
        name = one_of("row", row, ASSUMPTIONS)
        for setting in ASSUMPTIONS[name]:
            if getattr(scenario.config, setting) != getattr(defaults, setting):
                raise InputError(
                    f"The row {name} sets {setting} itself. Leave out that setting, or that row."
                )
        scenarios[name] = scenario.changed(**ASSUMPTIONS[name])
    return scenarios


def _tuned_and_scored(scenario: Scenario, topologies: int, seed: int) -> Result:
    for name in _RULES:
        search = RuleSearch(name, scenario, seed, min(topologies, _MOST_TUNING_TOPOLOGIES))
        settings, _ = search.finish(tuple(TUNED_RULES[name](scenario.config).settings.values()))
        scenario = scenario.changed(**settings)
    return scenario.evaluate(SCHEMES, topologies, reference=REFERENCE, seed=seed)


def _saved(folder: Path, scenario: Scenario, topologies: int, seed: int) -> Result | None:
    """Return the result in a folder if it is this row's, from an earlier call. Otherwise None.

    A user's class may have been edited since, so its results are never taken over.
    """
    if scenario.model or not (folder / "results.json").is_file():
        return None
    result, config = load_result(folder), scenario.config
    tuned = {name for rule in _RULES for name in TUNED_RULES[rule].setting_names}
    same = (
        (result.env, result.seed, result.topologies) == (scenario.env_id, seed, topologies)
        and (result.version, result.split, tuple(result)) == (__version__, "benchmark", SCHEMES)
        and result.source_digest == open_source(config).fingerprint
        and result.env_class is None
        and tuned.issuperset(result.config.differences(config))
    )
    return result.with_reference(REFERENCE) if same else None

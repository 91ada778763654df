"""`calibrate`: the settings of a task's rules for a scenario, saved as policies."""

import os
from pathlib import Path
from typing import Any

from uav_beam_env.config.files import claim
from uav_beam_env.config.locking import locked
from uav_beam_env.config.model import Config
from uav_beam_env.config.resolving import MIXED_ENV, ConfigLike, resolve_config
from uav_beam_env.eval.results.saving import saving
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.eval.threshold_search import search_thresholds
from uav_beam_env.policies.adapters.stored import POLICY_FILE, write_policy
from uav_beam_env.policies.tracking import TUNED_RULES
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.train.tuning.rule_search import search_rules


def calibrate(
    out: str | os.PathLike[str] | None = None,
    topologies: int = 2000,
    *,
    env: str = MIXED_ENV,
    seed: int = 0,
    config: ConfigLike = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **fields: Any,
) -> dict[str, Any]:
    """Search for the settings of the task's rules, on training topologies.

    On the paper's ids, these are MLR-TG's thresholds of highest proportional-fair utility. It
    returns `thresholds`, which `make_policy("mlr-tg", **thresholds)` takes; `agreement` with the
    per-frame best level; `loss` against that oracle; and `ci95` for all seven.

    On the tracking ids, they are the settings of `periodic` and `triggered` that earn the most
    reward. It returns `settings`, which `evaluate` takes as keywords, and `rules`, with each one's
    `settings`, `net_se`, `outage` and `ci95`.

    With `out`, that folder loads as the task's reference rule. Any other rule is `NAME.json` in it.
    """
    resolved = resolve_config(config, fields, env)
    task = task_of(resolved)
    names, search = (
        (list(TUNED_RULES), _rules)
        if task.reference in TUNED_RULES
        else ([task.reference], _thresholds)
    )
    files = {name: POLICY_FILE if name == task.reference else f"{name}.json" for name in names}
    with locked(out):
        paths = {} if out is None else {name: Path(out) / file for name, file in files.items()}
        claim(paths.values(), overwrite)
        summary, rules = search(resolved, topologies, seed, Workers(jobs).jobs, progress)
        origin = {
            "method": "calibration",
            "topologies": int(topologies),
            "seed": int(seed),
            "config": resolved.model_dump(),
        }
        with saving(summary):
            for name, path in paths.items():
                write_policy(path, rules[name], origin | summary)
    return summary


def _thresholds(config: Config, *how: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    fit = search_thresholds(config, *how)
    scores = {"agreement": fit.agreement, "loss": fit.loss}
    summary = {name: own.value for name, own in scores.items()} | {
        "thresholds": fit.rule().thresholds,
        "ci95": {name: own.interval() for name, own in (fit.thresholds | scores).items()},
    }
    return summary, {task_of(config).reference: fit.rule()}


def _rules(config: Config, *how: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    fits = search_rules(config, *how)
    summary = {
        "settings": {key: own for fit in fits.values() for key, own in fit.rule.settings.items()},
        "rules": {
            name: {
                "settings": fit.rule.settings,
                **{metric: own.value for metric, own in fit.scores.items()},
                "ci95": {metric: own.interval() for metric, own in fit.scores.items()},
            }
            for name, fit in fits.items()
        },
    }
    return summary, {name: fit.rule for name, fit in fits.items()}

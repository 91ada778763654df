"""`calibrate`: tune the rules of a task for a scenario, and save them as policies."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from uav_beam_env.config.errors import InputError, suggestion
from uav_beam_env.config.model import Config
from uav_beam_env.eval.results.saving import saving
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.eval.threshold_search import ThresholdFit, search_thresholds
from uav_beam_env.policies.adapters.stored import POLICY_FILE, write_policy
from uav_beam_env.policies.registry import built_in_name, refusal
from uav_beam_env.policies.tuned_rules import RULES_BY_TASK, TUNED_RULES
from uav_beam_env.storage.files import claim
from uav_beam_env.storage.locking import locked, replacing
from uav_beam_env.storage.resolving import MIXED_ENV, ConfigLike, resolve_config
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.train.run import RUN_FILE
from uav_beam_env.train.tuning.rule_search import TunedFit, search_rules


def calibrate(
    out: str | os.PathLike[str] | None = None,
    topologies: int = 2000,
    *,
    env: str = MIXED_ENV,
    seed: int = 0,
    config: ConfigLike = None,
    rules: str | Iterable[str] | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **fields: Any,
) -> dict[str, Any]:
    """Search for the settings of the task's rules, on training topologies.

    On the paper's ids, these are MLR-TG's thresholds of highest proportional-fair utility. It
    returns `thresholds`, which `make_policy("mlr-tg", **thresholds)` takes; `agreement` with the
    per-frame best level; `loss` against that oracle; and `ci95` for all seven.

    On the tracking and steering ids, they are the settings that earn the most reward, for all the
    task's rules or for those that `rules` names. It returns `settings`, which `evaluate` takes as
    keywords, and `rules`, with each one's `settings`, `net_se`, `outage` and `ci95`. With more UEs
    than RF chains, each also has `unserved`.

    With `out`, that folder loads as the task's reference rule. Any other rule is `NAME.json` in it.
    """
    resolved, threads = resolve_config(config, fields, env), Workers(jobs).jobs
    names = _rule_names(resolved, rules)
    files = {name: rule_file(name, resolved) for name in names}
    with locked(out):
        if out is not None and (Path(out) / RUN_FILE).exists():
            raise InputError(f"{out} holds a training run. Choose another folder for the rules.")
        claim([] if out is None else [Path(out) / file for file in files.values()], overwrite)
        tuned: dict[str, Any]
        if resolved.task in RULES_BY_TASK:
            classes = {name: TUNED_RULES[name] for name in names}
            fits = search_rules(classes, resolved, topologies, seed, threads, progress)
            summary, tuned = _rules_summary(fits), {name: fits[name].rule for name in names}
        else:
            fit = search_thresholds(resolved, topologies, seed, threads, progress)
            summary, tuned = _thresholds_summary(fit), {names[0]: fit.rule()}
        if out is not None:
            origin = {"method": "calibration", "topologies": int(topologies), "seed": int(seed)}
            origin |= {"config": resolved.model_dump()} | summary
            with saving(summary), replacing(Path(out)) as staging:
                for name, file in files.items():
                    write_policy(staging / file, tuned[name], origin)
    return summary


def rule_file(name: str, config: Config) -> str:
    """Return the name of the file in which `calibrate` saves a rule."""
    return POLICY_FILE if name == task_of(config).reference else f"{name}.json"


def _rule_names(config: Config, asked: str | Iterable[str] | None) -> list[str]:
    """Return the rules to tune: the task's own, or those asked for if they can be tuned here."""
    names = list(RULES_BY_TASK.get(config.task, [task_of(config).reference]))
    if asked is None:
        return names
    names += [name for name, rule in TUNED_RULES.items() if not refusal(rule(config), config)]
    asked = [asked] if isinstance(asked, str) else asked
    chosen = [built_in_name(name) or name for name in asked]
    if not chosen:
        raise InputError("rules: give at least one.")
    for name in chosen:
        if name not in names:
            hint = suggestion(name, dict.fromkeys(names))
            raise InputError(f"calibrate cannot tune {name!r} in the {config.task} task. {hint}")
    return list(dict.fromkeys(chosen))


def _thresholds_summary(fit: ThresholdFit) -> dict[str, Any]:
    scores = {"agreement": fit.agreement, "loss": fit.loss}
    return {name: estimate.value for name, estimate in scores.items()} | {
        "thresholds": fit.rule().thresholds,
        "ci95": {name: estimate.interval() for name, estimate in (fit.thresholds | scores).items()},
    }


def _rules_summary(fits: dict[str, TunedFit]) -> dict[str, Any]:
    summary: dict[str, Any] = {"settings": {}, "rules": {}}
    for name, fit in fits.items():
        summary["settings"] |= fit.rule.settings
        summary["rules"][name] = {
            "settings": fit.rule.settings,
            **{metric: estimate.value for metric, estimate in fit.scores.items()},
            "ci95": {metric: estimate.interval() for metric, estimate in fit.scores.items()},
        }
    return summary

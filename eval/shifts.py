"""The study `shifts`: a fixed list of scenarios that differ from the one a policy was made for."""

from dataclasses import replace

from uav_beam_env.config.effects import unused_settings
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.eval.benchmark import Case, play_cases
from uav_beam_env.eval.reports.notes import paper_data, show_settings
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.policies.registry import check_task


class Shifts:
    """The shifted configurations of a base configuration. A sweep uses it in place of a `Grid`.

    Attributes:
        configs: those that can be played, the unshifted one first.
        columns: for each of them, the `shift` and its `settings`, as a sweep's rows begin.
        left_out: the `shift`, `settings` and `note` of each shift that does not apply to the base.
    """

    axes, fields = ("shift",), ()

    def __init__(self, base: Config) -> None:
        study = paper_data("shifts")
        self.version: int = study["version"]
        self.configs: list[Config] = []
        self.columns: list[dict[str, str]] = []
        self.left_out: list[dict[str, str]] = []
        for name, settings in study["shifts"].items():
            columns = {"shift": name, "settings": show_settings(settings)}
            try:
                self.configs.append(_shifted(base, settings))
                self.columns.append(columns)
            except InputError as error:
                self.left_out.append(columns | {"note": f"It does not apply: {error}"})


def _shifted(base: Config, settings: dict[str, object]) -> Config:
    """Return the shifted configuration, refusing one that would score as the base does."""
    config = base.replace(**settings)
    for names, reason in unused_settings(config):
        for name in settings.keys() & set(names):
            if getattr(config, name) != getattr(base, name):
                raise InputError(f"{name} has no effect {reason}.")
    if settings and not config.differences(base):
        raise InputError("the scenario has these settings already.")
    return config


def unfit_policies(case: Case, nominal: Config) -> dict[str, str]:
    """Return, by label, why each policy cannot take the spaces of a shifted case.

    Of the shifted settings, only the number of UEs shapes observations and actions. Where it
    differs, each policy tries one topology. A failure anywhere else remains an error.
    """
    first = case.shards[0]
    if first.config.num_users == nominal.num_users:
        return {}
    reasons = {}
    for label, entry in case.entries.items():
        trial = case._replace(entries={label: entry}, shards=[replace(first, stop=1)])
        try:
            check_task(label, entry.scheme, first.config)
            list(play_cases([trial], Workers(1), progress=False))
        except InputError as error:
            reasons[label] = f"Its spaces cannot take {first.config.num_users} UEs. {error}"
    return reasons

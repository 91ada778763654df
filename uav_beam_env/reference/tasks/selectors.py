"""What picks the beams from the reports where the action does not: the setting `selector`."""

from typing import Any

from uav_beam_env.reference import costs, matching
from uav_beam_env.reference.frames import Decision
from uav_beam_env.reference.model import LinkModel
from uav_beam_env.reference.tasks.refinement import Refinement

PLAIN_SELECTORS = ("matching", "sequential", "gs")


def new_selector(setting: Any) -> Any:
    """Return one of `PLAIN_SELECTORS`, or a fresh copy of an object with a method `select`."""
    if isinstance(setting, str) and setting in PLAIN_SELECTORS:
        return setting
    from uav_beam_env.reference.tasks.user_functions import copy_object, selector_object

    return copy_object(setting if hasattr(setting, "select") else selector_object(setting))


def select_beams(model: LinkModel, selector: Any) -> Decision:
    """Return a selector's beams for the current frame, charged with its FLOPs and its reports."""
    if not isinstance(selector, str):
        from uav_beam_env.reference.tasks.user_functions import ask_selector

        return ask_selector(model, selector)
    config, report = model.scenario, model.reports.of(model.scheduled)
    wanted, flops = report.beams[:, 0].tolist(), 0.0
    if selector == "matching":
        wanted, flops = matching.matched_beams(report)
    elif selector == "sequential":
        wanted, flops = matching.sequential_beams(report, model.average_rates[model.scheduled])
    bits = costs.report_bits(config, min(model.probes(), config.report_size))
    return model.decision(model.completed(wanted), model.level_flops(0) + flops, bits)


class SelectorScheme(Refinement):
    """A selector as a policy of its own, with a full sweep in every frame. It takes no action."""

    def __init__(self, model: LinkModel, selector: Any) -> None:
        self.selector = new_selector(selector)

    def decide(self, model: LinkModel, action: Any) -> Decision:
        return select_beams(model, self.selector)

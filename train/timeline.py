"""What policies probe and deliver along one tracking episode, beside the array's rate of turn."""

import textwrap
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from uav_beam_env.config.errors import InputError, blamed, whole_number
from uav_beam_env.config.files import claim
from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports.figures import save_figure
from uav_beam_env.eval.reports.notes import changed_settings
from uav_beam_env.eval.reports.style import LEVEL_COLOURS, figure_style, scheme_styles
from uav_beam_env.eval.running.policy_set import Policies, PolicySet
from uav_beam_env.eval.running.runner import Shard, benchmark_topology
from uav_beam_env.eval.running.unused_settings import warn_unused
from uav_beam_env.link.sounding.windows import HOLD, TURN_RATE
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.choosers import open_task
from uav_beam_env.policies.registry import reads_attitude
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.tasks.tracking import Tracking

MAX_FRAMES, MAX_POLICIES = 1000, 6
_SUFFIXES = (".png", ".pdf", ".svg")
_OWN_COLOUR = "#888888"


class Episode(NamedTuple):
    """One policy's frames."""

    action: np.ndarray  # negative for a scheme that takes none
    probes: np.ndarray
    net_se: np.ndarray
    outage: np.ndarray


def write_timeline(
    policies: Policies,
    env: str,
    config: Config,
    seed: int,
    topology: int,
    path: Path,
    overwrite: bool = False,
    trust_pickle: bool = False,
    asked: Collection[str] = (),
) -> None:
    """Play one benchmark topology with each policy, and write the figure.

    `asked` are the settings that were named for this run.
    """
    if not task_of(config).decides_sweeps:
        raise InputError(f"Every frame of {env} sweeps fully. Give a tracking id as --env.")
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(_SUFFIXES)}.")
    claim([path], overwrite)
    whole_number("frames_per_episode of a timeline", config.frames_per_episode, 1, MAX_FRAMES)
    piece = benchmark_topology(config, seed, topology)
    policy_set = PolicySet(policies, trust_pickle, env)
    whole_number("The number of policies", len(policy_set.labels), 1, MAX_POLICIES)
    policy_set.warn(piece)
    warn_unused([config], policy_set, asked)
    entrants = policy_set.entrants(config)
    schemes = {label: entrants[label].scheme for label in policy_set.labels}
    episodes = {label: record(piece, label, scheme) for label, scheme in schemes.items()}
    starred = [label for label, scheme in schemes.items() if reads_attitude(scheme, config)]
    figure = _draw(turn_rates(piece), episodes, starred)
    changed = changed_settings(env, config, ())
    title = f"{env} (not the paper's task): topology {topology}, seed {seed}"
    title += (changed and f", with {changed}") + "; * is told the UAV's pose" * bool(starred)
    with figure_style():
        figure.suptitle(textwrap.fill(title, 110), size=9)
    claim([path], overwrite)  # Another run may have written it meanwhile.
    save_figure(figure, path)


def record(piece: Shard, label: str, scheme: Scheme) -> Episode:
    """Play a piece of one topology."""
    simulator, rows = piece.simulator(), []
    outcomes = scheme.play(simulator)
    for frame in range(piece.config.frames_per_episode):
        with blamed(f"Policy {label!r}, frame {frame}"):
            outcome = next(outcomes)
        rows.append([outcome.summary[key][0] for key in Episode._fields])
        simulator.advance(outcome)
    return Episode(*np.array(rows, float).T)


def turn_rates(piece: Shard) -> np.ndarray:
    """Return the rate of turn that is observed before each frame. No action changes it."""
    task, rates = open_task(piece.simulator()), []
    task.restart(rows := task.simulator.rows)
    for _ in range(piece.config.frames_per_episode):
        rates.append(task.observe("tracking")[0, TURN_RATE])
        task.run(HOLD, rows, advance=True)
    return np.array(rates)


def _draw(turning: np.ndarray, episodes: dict[str, Episode], starred: list[str]) -> Figure:
    frames = np.arange(len(turning))
    with figure_style():
        figure = Figure(figsize=(9, 3.9 + 1.2 * len(episodes)), layout="constrained")
        top, *middle, bottom = figure.subplots(
            len(episodes) + 2, sharex=True, height_ratios=[1.2, *[1] * len(episodes), 1.5]
        )
        top.plot(frames, turning, color="black")
        top.set(ylabel="Rate of turn,\nbeamwidths/frame", ylim=(0, None))
        most = max(own.probes.max() for own in episodes.values())
        for axes, (label, style) in zip(
            middle, scheme_styles(episodes, starred).items(), strict=True
        ):
            own = episodes[label]
            colours = [LEVEL_COLOURS[int(a)] if a >= 0 else _OWN_COLOUR for a in own.action]
            axes.bar(frames, own.probes, 0.85, color=colours)
            axes.set(ylabel="Beams probed", ylim=(0, 1.1 * most))
            means = f"{own.net_se.mean():.1f} bps/Hz, {own.probes.mean():.1f} probes a frame"
            axes.set_title(f"{style['label']}: {means}", loc="left", size=9)
            bottom.plot(frames, own.net_se, color=style["color"], label=style["label"])
            lost = own.outage > 0
            bottom.plot(frames[lost], own.net_se[lost], "x", color=style["color"])
        bottom.set(xlabel="Frame", ylabel="Net SE (bps/Hz)", xlim=(-1, len(frames)))
        sweeps = list(zip(Tracking.action_names, LEVEL_COLOURS, strict=True))[1:]
        if any((own.action < 0).any() for own in episodes.values()):
            sweeps.append(("its own probes", _OWN_COLOUR))
        handles = [
            *(Patch(color=colour, label=name) for name, colour in sweeps),
            Patch(color="none", label="no bar: hold"),
            *bottom.get_legend_handles_labels()[0],
            Line2D([], [], color="black", marker="x", linestyle="", label="outage"),
        ]
        figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 7))
    return figure

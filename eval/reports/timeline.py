"""What policies probe and deliver along one episode, beside the array's rate of turn."""

import textwrap
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports.figures import save_figure
from uav_beam_env.eval.reports.notes import changed_settings
from uav_beam_env.eval.reports.style import LEVEL_COLOURS, figure_style, scheme_styles
from uav_beam_env.eval.running.policy_set import Policies, PolicySet
from uav_beam_env.eval.running.runner import Shard, benchmark_topology, play_frames
from uav_beam_env.eval.running.unused_settings import warn_unused
from uav_beam_env.link.sounding.windows import HOLD, TURN_RATE
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.registry import reads_attitude
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.storage.files import claim
from uav_beam_env.tasks.base import SWEEPS
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.tasks.tracking import Tracking

MAX_FRAMES, MAX_POLICIES = 1000, 6
_SUFFIXES = (".png", ".pdf", ".svg")
_SELECTOR_COLOUR = "#888888"


class Episode(NamedTuple):
    """One policy's frames."""

    sweep: np.ndarray  # an index into SWEEPS; negative for a scheme that picks its own probes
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

    `policies` of None are the task's shipped network and its rule. `asked` are the settings that
    were named for this run.
    """
    if task_of(config).sweeps_every_frame:
        raise InputError(f"Every frame of {env} sweeps fully. Give a tracking or steering id.")
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(_SUFFIXES)}.")
    claim([path], overwrite)
    whole_number("frames_per_episode of a timeline", config.frames_per_episode, 1, MAX_FRAMES)
    shard = benchmark_topology(config, seed, topology)
    if policies is None:
        policies = [f"learned-{config.task}", task_of(config).reference]
    policy_set = PolicySet(policies, trust_pickle, env)
    whole_number("The number of policies", len(policy_set.labels), 1, MAX_POLICIES)
    policy_set.warn(shard)
    warn_unused([config], policy_set, asked)
    schemes = policy_set.schemes(config)
    episodes = {label: record(shard, label, scheme) for label, scheme in schemes.items()}
    starred = [label for label, scheme in schemes.items() if reads_attitude(scheme, config)]
    figure = _draw(turn_rates(shard), episodes, starred)
    changed = changed_settings(env, config, ())
    title = f"{env} (not the paper's task): topology {topology}, seed {seed}"
    if changed:
        title += f", with {changed}"
    if starred:
        title += "; * is told the UAV's pose"
    with figure_style():
        figure.suptitle(textwrap.fill(title, 110), size=9)
    claim([path], overwrite)  # Another run may have written it meanwhile.
    save_figure(figure, path)


def record(shard: Shard, label: str, scheme: Scheme) -> Episode:
    """Return the frames of a shard's first topology."""
    frames = []
    for outcome in play_frames(shard.simulator(), label, scheme):
        frames.append([outcome.summary[name][0] for name in Episode._fields])
    return Episode(*np.array(frames, float).T)


def turn_rates(shard: Shard) -> np.ndarray:
    """Return the rate of turn that is observed before each frame. No action changes it."""
    task, rates = open_task(shard.simulator(), Tracking), []
    task.restart(rows := task.simulator.rows)
    for _ in range(shard.config.frames_per_episode):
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
        most = max(episode.probes.max() for episode in episodes.values())
        for axes, (label, style) in zip(
            middle, scheme_styles(episodes, starred).items(), strict=True
        ):
            episode = episodes[label]
            colours = [
                LEVEL_COLOURS[int(kind)] if kind >= 0 else _SELECTOR_COLOUR
                for kind in episode.sweep
            ]
            axes.bar(frames, episode.probes, 0.85, color=colours)
            axes.set(ylabel="Beams probed", ylim=(0, 1.1 * most))
            net_se, probes = episode.net_se.mean(), episode.probes.mean()
            means = f"{net_se:.1f} bps/Hz, {probes:.1f} probes a frame"
            axes.set_title(f"{style['label']}: {means}", loc="left", size=9)
            bottom.plot(frames, episode.net_se, color=style["color"], label=style["label"])
            lost = episode.outage > 0
            bottom.plot(frames[lost], episode.net_se[lost], "x", color=style["color"])
        bottom.set(xlabel="Frame", ylabel="Net SE (bps/Hz)", xlim=(-1, len(frames)))
        sweeps = list(zip(SWEEPS, LEVEL_COLOURS, strict=True))[1:]
        if any((episode.sweep < 0).any() for episode in episodes.values()):
            sweeps.append(("its own probes", _SELECTOR_COLOUR))
        handles = [
            *(Patch(color=colour, label=name) for name, colour in sweeps),
            Patch(color="none", label="no bar: hold"),
            *bottom.get_legend_handles_labels()[0],
            Line2D([], [], color="black", marker="x", linestyle="", label="outage"),
        ]
        figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 7))
    return figure

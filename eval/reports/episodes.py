"""One episode on one benchmark topology, drawn as a GIF or as a timeline of the sweeps."""

import textwrap
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from PIL import Image

from uav_beam_env.channel.topology import MAX_TOPOLOGIES, Branch
from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.envs.rendering.viewer import Viewer
from uav_beam_env.eval.reports import figures
from uav_beam_env.eval.reports.notes import changed_settings
from uav_beam_env.eval.running.env_argument import resolve_env
from uav_beam_env.eval.running.policy_set import Policies, PolicySet
from uav_beam_env.eval.running.progress import progress_bar, say
from uav_beam_env.eval.running.runner import Shard, cut, play_frames
from uav_beam_env.link.sounding.windows import HOLD, TURN_RATE
from uav_beam_env.policies.base import Scheme, env_task
from uav_beam_env.policies.registry import reads_attitude
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.storage.files import atomic, claim, claim_file
from uav_beam_env.tasks.base import SWEEPS
from uav_beam_env.tasks.metrics import METRICS
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.tasks.tracking import Tracking

MAX_FRAMES, MAX_POLICIES = 1000, 6
_SELECTOR_COLOUR = "#888888"


class Drawing:
    """A topology to draw, and the file to draw it in. All is checked before anything is played.

    `env`, `seed`, `config` and the settings in `fields` are as `evaluate` takes them.
    """

    def __init__(
        self,
        out: Path,
        topology: int,
        overwrite: bool,
        trust_pickle: bool,
        env: Any,
        seed: int,
        config: Any,
        **fields: Any,
    ) -> None:
        self._path, self._overwrite = out, overwrite
        self._trust_pickle, self._fields = trust_pickle, fields
        self._env, config, model = resolve_env(env, config, fields)
        self._task = task_of(config)
        self._steps = self._task.episode_steps(config)
        whole_number("The frames of an episode that is drawn", self._steps, 1, MAX_FRAMES)
        whole_number("topology", topology, 0, MAX_TOPOLOGIES - 1)
        (first,) = cut(config, Branch.BENCHMARK, seed, 1, model)
        self._shard = replace(first, start=topology, stop=topology + 1)

    def _schemes(self, policies: Policies, *suffixes: str) -> dict[str, Scheme]:
        """Check the file and the policies, and return their schemes by label."""
        claim_file(self._path, self._overwrite, *suffixes)
        policy_set = PolicySet(policies, self._trust_pickle, self._env)
        whole_number("The number of policies", len(policy_set.policies), 1, MAX_POLICIES)
        entries = policy_set.entries(self._shard)
        policy_set.warn_unused([self._shard.config], self._fields)
        say(self._shard.source.summary)
        return {label: entry.scheme for label, entry in entries.items()}

    def write_gif(self, policy: Any = None) -> None:
        """Write a picture of each frame of a policy; by default, of the task's rule."""
        ((label, scheme),) = self._schemes([policy or self._task.reference], ".gif").items()
        pictures = []
        with progress_bar("Drawing", self._steps, True) as advance:
            for pixels in episode_frames(self._shard, label, scheme):
                pictures.append(Image.fromarray(pixels).quantize(128, Image.Quantize.FASTOCTREE))
                advance(1)
        claim([self._path], self._overwrite)  # Another run may have written it meanwhile.
        (first, *rest), duration = pictures, self._task.gif_frame_ms
        with atomic(self._path) as scratch:
            first.save(scratch, save_all=True, append_images=rest, duration=duration, loop=0)

    def write_timeline(self, policies: Policies = None) -> None:
        """Compare policies on the topology; by default, the shipped network and the rule.

        It shows what they probe and deliver, unless the task has a picture of its own.
        """
        shard, task = self._shard, self._task
        if "probes" not in task.metrics and not task.picture:
            raise InputError(
                f"No policy decides when to sweep on {self._env}. Give a tracking or steering id."
            )
        schemes = self._schemes(policies or [task.shipped, task.reference], ".png", ".pdf", ".svg")
        play: Any = _own_view if task.picture else record
        episodes = {label: play(shard, label, scheme) for label, scheme in schemes.items()}
        starred = [label for label in schemes if reads_attitude(schemes[label], shard.config)]
        title = f"{self._env} (not the paper's task): topology {shard.start}, seed {shard.seed}"
        if shard.model:
            title += f", on the model of the class {shard.model.name}"
        if changed := changed_settings(self._env, shard.config):
            title += f", with {changed}"
        if starred:
            title += "; * is told the UAV's pose"
        with figures.figure_style():
            if task.picture:
                figure = resolve_name(task.picture).compare(episodes)
            else:
                figure = _draw_timeline(turn_rates(shard), episodes, starred)
            figure.suptitle(textwrap.fill(title, 110), size=9)
        claim([self._path], self._overwrite)
        figures.save_figure(figure, self._path)


def episode_frames(
    shard: Shard, label: str, scheme: Scheme, mode: str = "rgb_array"
) -> Iterator[Any]:
    """Yield the rendering of each frame of a shard's first topology."""
    return (viewer.render(0) for viewer in _watch(shard, label, scheme, mode))


def _own_view(shard: Shard, label: str, scheme: Scheme) -> Any:
    """Return the `Task.picture` of a whole episode."""
    *_, viewer = _watch(shard, label, scheme, None)
    return viewer.views[0]


def _watch(shard: Shard, label: str, scheme: Scheme, mode: str | None) -> Iterator[Viewer]:
    """Yield a viewer each time that it has captured a frame."""
    simulator, situations = shard.simulator(), [""]
    viewer, task = Viewer(simulator, mode), env_task(scheme, simulator)
    viewer.capture(simulator.rows[:1], situations)
    if task is None and task_of(shard.config).sweeps_every_frame:
        task = open_task(simulator)  # It remembers nothing, so it can describe any scheme's frame.

    def describe_frame() -> None:
        if task is not None:
            task.observe(task.observations[0])
            situations[0] = task.situation(0)

    for outcome in play_frames(simulator, label, scheme, describe_frame, task=task):
        if task and task.action_names and outcome.summary[task.action_key][0] < 0:
            situations[0] = ""  # The scheme picked its own beams, and never saw the observation.
        viewer.capture(simulator.rows[:1], situations, outcome)
        yield viewer


class Episode(NamedTuple):
    """One policy's frames."""

    sweep: np.ndarray  # an index into SWEEPS; negative for a scheme that picks its own probes
    probes: np.ndarray
    net_se: np.ndarray
    outage: np.ndarray


def record(shard: Shard, label: str, scheme: Scheme) -> Episode:
    """Return the frames of a shard's first topology."""
    outcomes = play_frames(shard.simulator(), label, scheme)
    frames = [[outcome.summary[name][0] for name in Episode._fields] for outcome in outcomes]
    return Episode(*np.array(frames, float).T)


def turn_rates(shard: Shard) -> np.ndarray:
    """Return the rate of turn that is observed before each frame. No action changes it."""
    task, rates = open_task(shard.simulator(), Tracking), []
    task.restart(rows := task.simulator.rows)
    for _ in range(shard.config.frames_per_episode):
        rates.append(task.observe("tracking")[0, TURN_RATE])
        task.run(HOLD, rows, advance=True)
    return np.array(rates)


def _draw_timeline(turning: np.ndarray, episodes: dict[str, Episode], starred: list[str]) -> Figure:
    frames, count = np.arange(len(turning)), len(episodes)
    figure = Figure(figsize=(9, 3.9 + 1.2 * count), layout="constrained")
    heights = [1.2, *[1] * count, 1.5]
    top, *middle, bottom = figure.subplots(count + 2, sharex=True, height_ratios=heights)
    top.plot(turning, color="black")
    top.set(ylabel="Rate of turn\n(beamwidths/frame)", ylim=(0, None))
    most = max(episode.probes.max() for episode in episodes.values())
    colours = np.array([*figures.LEVEL_COLOURS, _SELECTOR_COLOUR])
    for axes, (label, style) in zip(
        middle, figures.scheme_styles(episodes, starred).items(), strict=True
    ):
        sweep, probes, net_se, outage = episodes[label]
        axes.bar(frames, probes, 0.85, color=colours[sweep.astype(int).clip(-1)])
        axes.set(ylabel="Beams probed", ylim=(0, 1.1 * most))
        means = f"{net_se.mean():.1f} bps/Hz, {probes.mean():.1f} probes a frame"
        axes.set_title(f"{style['label']}: {means}", loc="left", size=9)
        bottom.plot(net_se, color=style["color"], label=style["label"])
        bottom.plot(frames[outage > 0], net_se[outage > 0], "x", color=style["color"])
    bottom.set(xlabel="Frame", ylabel=METRICS["net_se"].label, xlim=(-1, len(frames)))
    names = [*SWEEPS[1:], *["its own probes"] * any(e.sweep.min() < 0 for e in episodes.values())]
    handles = [
        *(Patch(color=c, label=name) for name, c in zip(names, colours[1:], strict=False)),
        Patch(color="none", label="no bar: hold"),
        *bottom.get_legend_handles_labels()[0],
        Line2D([], [], color="black", marker="x", linestyle="", label="outage"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 7))
    return figure

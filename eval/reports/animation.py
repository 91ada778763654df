"""An episode of any policy as a GIF."""

import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from PIL import Image

from uav_beam_env.config.errors import InputError, blamed, whole_number
from uav_beam_env.config.files import atomic, claim
from uav_beam_env.config.ids import task_env
from uav_beam_env.config.model import Config
from uav_beam_env.envs.rendering import Viewer
from uav_beam_env.eval.running.policy_set import PolicySet
from uav_beam_env.eval.running.progress import progress_bar, say
from uav_beam_env.eval.running.runner import Shard, benchmark_topology
from uav_beam_env.eval.running.unused_settings import warn_unused
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.choosers import open_task
from uav_beam_env.tasks.registry import task_of

MAX_FRAMES = 1000
_FRAME_MS = 400


def write_gif(
    policy: Any,
    config: Config,
    seed: int,
    topology: int,
    path: Path,
    overwrite: bool,
    trust_pickle: bool = False,
    *,
    env: str | None = None,
    asked: Collection[str] = (),
    progress: bool = False,
) -> None:
    """Play one benchmark topology and write a picture of each frame.

    A `policy` of None is the task's reference. `asked` are the settings named for this run.
    """
    if path.suffix.lower() != ".gif":
        raise InputError(f"{path}: the name must end in .gif.")
    claim([path], overwrite)
    frames = whole_number("frames_per_episode of a GIF", config.frames_per_episode, 1, MAX_FRAMES)
    piece = benchmark_topology(config, seed, topology)
    policy = task_of(config).reference if policy is None else policy
    policy_set = PolicySet([policy], trust_pickle, env or task_env(config.task))
    policy_set.warn(piece)
    warn_unused([config], policy_set, asked)
    if progress:
        say(piece.source.summary)
    label, pictures = policy_set.labels[0], []
    with progress_bar("Drawing", frames, progress) as advance:
        for pixels in episode_frames(piece, label, policy_set.entrants(config)[label].scheme):
            pictures.append(Image.fromarray(pixels).quantize(128, Image.Quantize.FASTOCTREE))
            advance(1)
    claim([path], overwrite)  # Another run may have written it meanwhile.
    with atomic(path) as scratch:
        pictures[0].save(
            scratch, "GIF", save_all=True, append_images=pictures[1:], duration=_FRAME_MS, loop=0
        )


def episode_frames(
    piece: Shard, label: str, scheme: Scheme, mode: str = "rgb_array"
) -> Iterator[Any]:
    """Yield the rendering of each frame of a piece's first topology."""
    simulator, grounds = piece.simulator(), _Grounds(piece)
    viewer, outcomes = Viewer(simulator, mode), scheme.play(simulator)
    for frame in range(piece.config.frames_per_episode):
        with blamed(f"Policy {label!r}, frame {frame}"):
            outcome = next(outcomes)
        viewer.capture(simulator.rows[:1], [grounds.of(outcome)], outcome)
        yield viewer.render(0)
        simulator.advance(outcome)


class _Grounds:
    """Says what an action rested on. A scheme keeps its task to itself, so this plays along."""

    def __init__(self, piece: Shard) -> None:
        self._task, self._in_step = open_task(piece.simulator()), True
        self._task.restart(self._task.simulator.rows)

    def of(self, outcome: Outcome) -> str:
        """Return nothing for a scheme that takes no action of the task, or cannot be followed."""
        task, actions = self._task, outcome.summary[self._task.action_key]
        self._in_step &= actions[0] >= 0
        if not self._in_step:
            return ""
        situation, own = task.situation(0), task.play(actions)
        self._in_step = math.isclose(own.summary["net_se"][0], outcome.summary["net_se"][0])
        task.simulator.advance(own)
        return situation

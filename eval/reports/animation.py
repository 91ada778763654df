"""An episode of any policy as a GIF."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from PIL import Image

from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.config.ids import task_env
from uav_beam_env.config.model import Config
from uav_beam_env.envs.rendering import Viewer
from uav_beam_env.eval.running.policy_set import PolicySet
from uav_beam_env.eval.running.progress import progress_bar, say
from uav_beam_env.eval.running.runner import Shard, benchmark_topology, play_frames
from uav_beam_env.eval.running.unused_settings import warn_unused
from uav_beam_env.policies.base import Scheme, env_task
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.storage.files import atomic, claim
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
    shard = benchmark_topology(config, seed, topology)
    policy = task_of(config).reference if policy is None else policy
    policy_set = PolicySet([policy], trust_pickle, env or task_env(config.task))
    policy_set.warn(shard)
    warn_unused([config], policy_set, asked)
    if progress:
        say(shard.source.summary)
    label, pictures = policy_set.labels[0], []
    with progress_bar("Drawing", frames, progress) as advance:
        for pixels in episode_frames(shard, label, policy_set.schemes(config)[label]):
            pictures.append(Image.fromarray(pixels).quantize(128, Image.Quantize.FASTOCTREE))
            advance(1)
    claim([path], overwrite)  # Another run may have written it meanwhile.
    with atomic(path) as scratch:
        pictures[0].save(
            scratch, "GIF", save_all=True, append_images=pictures[1:], duration=_FRAME_MS, loop=0
        )


def episode_frames(
    shard: Shard, label: str, scheme: Scheme, mode: str = "rgb_array"
) -> Iterator[Any]:
    """Yield the rendering of each frame of a shard's first topology."""
    simulator, situations = shard.simulator(), [""]
    viewer, task = Viewer(simulator, mode), env_task(scheme, simulator)
    if task is None and task_of(shard.config).sweeps_every_frame:
        task = open_task(simulator)  # It remembers nothing, so it can describe any scheme's frame.

    def describe_frame() -> None:
        if task is not None:
            task.observe(task.observations[0])
            situations[0] = task.situation(0)

    for outcome in play_frames(simulator, label, scheme, describe_frame, task=task):
        took_action = task is not None and outcome.summary[task.action_key][0] >= 0
        viewer.capture(simulator.rows[:1], situations if took_action else [""], outcome)
        yield viewer.render(0)

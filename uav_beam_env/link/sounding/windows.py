"""The stages of a tracking frame: which beams an action probes, and what the UAV remembers."""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel import topology
from uav_beam_env.channel.codebook import mark_neighbours, steps_apart
from uav_beam_env.channel.motion import GYRO_STEP_S, pose_at
from uav_beam_env.channel.topology import AXIS_X, SIDE_X, TRACK_COLUMNS
from uav_beam_env.compiled.jit import inline, kernel, stage
from uav_beam_env.config.model import Config
from uav_beam_env.link.state import Link

HOLD, NARROW, WIDE, FULL = range(4)
_NARROW_REACH, _WIDE_REACH = 1, 3
UNIT = 10.0
"""Frames, decibels and bps/Hz are observed in tens, so that every entry is of the order of one."""

ENTRIES = {
    "speed": (0, math.inf),  # over `reference_speed_mps`
    "delay": (0, math.inf),  # over `reference_delay_ms`
    "since_sweep": (0, 10),
    "since_full_sweep": (0, 10),
    "turned": (0, 20),  # beamwidths since the last sweep
    "turn_rate": (0, 20),  # beamwidths per frame
    "raw_se": (0, 5),  # per scheduled UE
    "se_ratio": (0, 2),  # the last raw SE over that of the last sweep's frame
    "lowest_sinr": (-4, 6),
    "drop_since_sweep": (0, 4),  # the largest of a scheduled UE's received power
    "drop_since_best": (0, 4),
    "beams_moved": (0, 20),  # the most steps that a strongest beam moved at the last sweep
}
"""The observation's entries, and the bounds to which they are clipped."""
SPEED, DELAY, SINCE_SWEEP, SINCE_FULL, TURNED, TURN_RATE = range(6)
RAW_SE, SE_RATIO, LOWEST_SINR, DROP_SINCE_SWEEP, DROP_SINCE_BEST, MOVED = range(6, len(ENTRIES))
LOW, HIGH = np.array(list(ENTRIES.values()), float).T.copy()


class Memory(NamedTuple):
    """What the UAVs of a batch keep between frames."""

    actions: np.ndarray  # (B,)
    seen: np.ndarray  # (B, ENTRIES) before the coming frame
    last_full: np.ndarray  # (B,) the frame of the last full sweep
    swept_pose: np.ndarray  # (B, TRACK_COLUMNS) at the last sweep
    swept_se: np.ndarray  # (B,) raw, in that frame
    swept_power: np.ndarray  # (B, K) received over the serving beams, in that frame
    best_power: np.ndarray  # (B, K) in the episode
    strongest: np.ndarray  # (B, K) the beams that the last sweep found
    poses: np.ndarray  # (B, 2, TRACK_COLUMNS) scratch

    @classmethod
    def empty(cls, batch: int, config: Config) -> Self:
        """Allocate a batch."""
        per_user = (batch, config.num_users)
        return cls(
            np.zeros(batch, np.int64),
            np.zeros((batch, len(ENTRIES))),
            np.zeros(batch, np.int64),
            np.zeros((batch, len(TRACK_COLUMNS))),
            np.zeros(batch),
            np.zeros(per_user),
            np.zeros(per_user),
            np.zeros(per_user, np.int64),
            np.zeros((batch, 2, len(TRACK_COLUMNS))),
        )


@stage
def plan(link: Link, b: int, own: Memory) -> None:
    """Probe the serving beams, and a window around every UE's last strongest beam."""
    sweeps, marks, action = link.sweeps, link.search.taken, own.actions[b]
    if link.clocks.frames[b] == 0:  # The reset has swept it.
        own.actions[b] = FULL
        return
    if action == HOLD:
        return
    size = len(marks)
    if action != FULL:
        reach, size = _NARROW_REACH if action == NARROW else _WIDE_REACH, 0
        for k in range(link.reports.beams.shape[1]):
            mark_neighbours(link.codebook, link.reports.beams[b, k, 0], reach, marks)
        for beam in link.pilots.beams[b]:
            marks[beam] = True
        for beam in range(len(marks)):
            sweeps.beams[b, np.uint64(size)] = beam
            size, marks[beam] = size + marks[beam], False
    sweeps.due[b], sweeps.age[b], sweeps.size[b] = True, 0, size


@inline
def _turn(link: Link, first: np.ndarray, second: np.ndarray) -> float:
    """The most that a direction cosine can have moved between two poses, in beamwidths."""
    nose = side = 0.0
    for axis in range(3):
        along, across = AXIS_X + axis, SIDE_X + axis
        nose += (first[along] - second[along]) * (first[along] - second[along])
        side += (first[across] - second[across]) * (first[across] - second[across])
    rows = link.codebook.rows * (link.codebook.rows > 1)
    return max(math.sqrt(nose) * link.codebook.along, math.sqrt(side) * rows) / 2


@kernel
def _look_ahead(link: Link, b: int, own: Memory, frame: int) -> None:
    """Finish the observation with what the UAV knows of itself at the start of `frame`."""
    scenes, seen, t = link.world.scenes, own.seen[b], frame * link.timeline.frame
    now, before = own.poses[b, 0], own.poses[b, 1]
    pose_at(scenes.motion[b], scenes.track[b], t, now)
    pose_at(scenes.motion[b], scenes.track[b], t - GYRO_STEP_S, before)
    seen[SPEED] = now[topology.SPEED] / link.conflict.reference_speed
    seen[DELAY] = link.clocks.delays[b] / link.conflict.reference_delay
    seen[TURNED] = _turn(link, now, own.swept_pose[b]) if frame else 0.0
    seen[TURN_RATE] = _turn(link, now, before) * link.timeline.frame / GYRO_STEP_S
    for entry in range(len(seen)):
        seen[entry] = min(max(seen[entry], LOW[entry]), HIGH[entry])


@stage
def begin(link: Link, b: int, own: Memory) -> None:
    """The first observation. Nothing has been served, and so nothing has been lost."""
    for entry in range(own.seen.shape[1]):
        own.seen[b, entry] = entry == SE_RATIO
    for k in range(own.strongest.shape[1]):
        own.strongest[b, k], own.best_power[b, k] = link.reports.beams[b, k, 0], 0.0
    _look_ahead(link, b, own, link.clocks.frames[b])


@inline
def _tens_of_db(ratio: float) -> float:
    return math.log(max(ratio, 1e-30)) * (10 / math.log(10) / UNIT)


@stage
def remember(link: Link, b: int, own: Memory) -> None:
    """Take in the frame that was just served, and write the observation before the next."""
    summary, seen, scenes = link.out.summary[b], own.seen[b], link.world.scenes
    frame, swept, scheduled = link.clocks.frames[b], link.sweeps.age[b] == 0, link.pilots.users[b]
    summary["action"] = own.actions[b]
    if swept:
        pose_at(scenes.motion[b], scenes.track[b], link.sweeps.times[b], own.swept_pose[b])
        own.swept_se[b], moved = summary["raw_se"], 0
        for k in range(own.strongest.shape[1]):
            beam = link.reports.beams[b, k, 0]
            moved = max(moved, steps_apart(link.codebook, beam, own.strongest[b, k]))
            own.strongest[b, k] = beam
        seen[MOVED] = moved
        if link.sweeps.size[b] == link.codebook.num_beams:
            own.last_full[b] = frame
    lowest, since_sweep, since_best = math.inf, 1.0, 1.0
    for s in range(len(scheduled)):
        k, power = scheduled[s], 1e-300
        for value in link.pilots.estimates[b, s]:
            power += value.real * value.real + value.imag * value.imag
        if swept:
            own.swept_power[b, k] = power
        own.best_power[b, k] = max(own.best_power[b, k], power)
        since_sweep = max(since_sweep, own.swept_power[b, k] / power)
        since_best = max(since_best, own.best_power[b, k] / power)
        lowest = min(lowest, link.out.sinr[b, k])
    seen[SINCE_SWEEP] = (link.sweeps.age[b] + 1) / UNIT
    seen[SINCE_FULL] = (frame + 1 - own.last_full[b]) / UNIT
    seen[RAW_SE] = summary["raw_se"] / len(scheduled) / UNIT
    seen[SE_RATIO] = summary["raw_se"] / own.swept_se[b] if own.swept_se[b] > 0 else 1.0
    seen[LOWEST_SINR] = _tens_of_db(lowest)
    seen[DROP_SINCE_SWEEP] = _tens_of_db(since_sweep)
    seen[DROP_SINCE_BEST] = _tens_of_db(since_best)
    _look_ahead(link, b, own, frame + 1)

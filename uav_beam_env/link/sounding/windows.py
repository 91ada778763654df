"""The stages of a tracking frame: which beams an action probes, and what the UAV remembers."""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel import topology
from uav_beam_env.channel.codebook import mark_neighbours, steps_apart
from uav_beam_env.channel.topology import AXIS_X, SIDE_X
from uav_beam_env.compiled.jit import inline, kernel, stage
from uav_beam_env.config.model import Config
from uav_beam_env.link.sensors import sense_motion
from uav_beam_env.link.state import Link, is_pending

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
    seen: np.ndarray  # (B, ENTRIES) the observation before the coming frame
    last_full: np.ndarray  # (B,) the frame of the last full sweep
    swept_se: np.ndarray  # (B,) raw, in the frame of the last sweep
    swept_power: np.ndarray  # (B, K) received over the serving beams, in that frame
    best_power: np.ndarray  # (B, K) in the episode
    strongest: np.ndarray  # (B, K) the beams that the last sweep found

    @classmethod
    def empty(cls, batch: int, config: Config) -> Self:
        """Allocate a batch."""
        per_user = (batch, config.num_users)
        return cls(
            np.zeros(batch, np.int64),
            np.zeros((batch, len(ENTRIES))),
            np.zeros(batch, np.int64),
            np.zeros(batch),
            np.zeros(per_user),
            np.zeros(per_user),
            np.zeros(per_user, np.int64),
        )


@stage
def plan(link: Link, b: int, memory: Memory) -> None:
    """Plan the action's sweep: none, all beams, or the serving ones and a window around each UE."""
    sweeps, marks, action = link.sweeps, link.search.taken, memory.actions[b]
    if link.clocks.frames[b] == 0:  # The reset has swept it.
        memory.actions[b] = FULL
        return
    if action == HOLD or is_pending(link, b):
        memory.actions[b] = HOLD
        return
    size = len(marks)
    if action != FULL:
        reach, size = _NARROW_REACH if action == NARROW else _WIDE_REACH, 0
        for k in range(link.reports.beams.shape[1]):
            mark_neighbours(link.codebook, link.reports.beams[b, k, 0], reach, marks)
        for beam in link.pilots.beams[b]:
            marks[beam] = True
        for beam in range(len(marks)):
            sweeps.beams[b, np.uint64(size)] = beam  # The next overwrites it, unless it is marked.
            size, marks[beam] = size + marks[beam], False
    sweeps.due[b], sweeps.age[b], sweeps.size[b] = True, 0, size


@inline
def _beamwidths(link: Link, change: np.ndarray) -> float:
    """Return the most that a change of the pose can move a direction cosine, in beamwidths."""
    nose = side = 0.0
    for axis in range(3):
        nose += change[AXIS_X + axis] * change[AXIS_X + axis]
        side += change[SIDE_X + axis] * change[SIDE_X + axis]
    rows = link.codebook.rows if link.codebook.rows > 1 else 0
    return max(math.sqrt(nose) * link.codebook.along, math.sqrt(side) * rows) / 2


@kernel
def _observe_motion(link: Link, b: int, memory: Memory, frame: int) -> None:
    """Finish the observation with what the UAV knows of itself at the start of `frame`."""
    observation, pose, change = memory.seen[b], link.channel.pose, link.channel.rate
    sense_motion(link, b, frame * link.timeline.frame, frame, pose, change)
    observation[SPEED] = pose[topology.SPEED] / link.conflict.reference_speed
    observation[DELAY] = link.clocks.delays[b] / link.conflict.reference_delay
    observation[TURN_RATE] = _beamwidths(link, change) * link.timeline.frame
    for column in range(len(pose)):
        change[column] = pose[column] - link.sweeps.poses[b, column]
    observation[TURNED] = _beamwidths(link, change) if frame else 0.0
    for entry in range(len(observation)):
        observation[entry] = min(max(observation[entry], LOW[entry]), HIGH[entry])


@stage
def begin(link: Link, b: int, memory: Memory) -> None:
    """Write the first observation: nothing has been served yet, so no rate has fallen."""
    for entry in range(memory.seen.shape[1]):
        memory.seen[b, entry] = 1.0 if entry == SE_RATIO else 0.0
    for k in range(memory.strongest.shape[1]):
        memory.strongest[b, k], memory.best_power[b, k] = link.reports.beams[b, k, 0], 0.0
    _observe_motion(link, b, memory, link.clocks.frames[b])


@inline
def _tens_of_db(ratio: float) -> float:
    return math.log(max(ratio, 1e-30)) * (10 / math.log(10) / UNIT)


@inline
def _remember_payload(link: Link, b: int, memory: Memory) -> None:
    """Update the observation from a transmission, and from the report of the sweep before it."""
    raw_se, observation = link.out.summary[b]["raw_se"], memory.seen[b]
    scheduled = link.pilots.users[b]
    swept = link.sweeps.age[b] == link.clocks.waited[b]
    if swept:
        memory.swept_se[b], moved = raw_se, 0
        for k in range(memory.strongest.shape[1]):
            beam = link.reports.beams[b, k, 0]
            moved = max(moved, steps_apart(link.codebook, beam, memory.strongest[b, k]))
            memory.strongest[b, k] = beam
        observation[MOVED] = moved
    lowest, since_sweep, since_best = math.inf, 1.0, 1.0
    for k in scheduled:
        power = link.out.received_power[b, k] + 1e-300
        if swept:
            memory.swept_power[b, k] = power
        memory.best_power[b, k] = max(memory.best_power[b, k], power)
        since_sweep = max(since_sweep, memory.swept_power[b, k] / power)
        since_best = max(since_best, memory.best_power[b, k] / power)
        lowest = min(lowest, link.out.sinr[b, k])
    observation[RAW_SE] = raw_se / len(scheduled) / UNIT
    observation[SE_RATIO] = raw_se / memory.swept_se[b] if memory.swept_se[b] > 0 else 1.0
    observation[LOWEST_SINR] = _tens_of_db(lowest)
    observation[DROP_SINCE_SWEEP] = _tens_of_db(since_sweep)
    observation[DROP_SINCE_BEST] = _tens_of_db(since_best)


@stage
def remember(link: Link, b: int, memory: Memory) -> None:
    """Write the observation before the next frame, from the frame that was just played."""
    summary, observation, frame = link.out.summary[b], memory.seen[b], link.clocks.frames[b]
    summary["action"] = memory.actions[b]
    if summary["probes"] == link.codebook.num_beams:
        memory.last_full[b] = frame
    if not summary["overrun"]:
        _remember_payload(link, b, memory)
    observation[SINCE_SWEEP] = (link.sweeps.age[b] + 1) / UNIT
    observation[SINCE_FULL] = (frame + 1 - memory.last_full[b]) / UNIT
    _observe_motion(link, b, memory, frame + 1)

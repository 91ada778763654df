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
    seen: np.ndarray  # (B, ENTRIES) before the coming frame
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
def plan(link: Link, b: int, own: Memory) -> None:
    """Probe the serving beams, and a window around every UE's last strongest beam."""
    sweeps, marks, action = link.sweeps, link.search.taken, own.actions[b]
    if link.clocks.frames[b] == 0:  # The reset has swept it.
        own.actions[b] = FULL
        return
    if action == HOLD or is_pending(link, b):
        own.actions[b] = HOLD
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
def _beamwidths(link: Link, change: np.ndarray) -> float:
    """Return the most that a change of the pose can move a direction cosine, in beamwidths."""
    nose = side = 0.0
    for axis in range(3):
        nose += change[AXIS_X + axis] * change[AXIS_X + axis]
        side += change[SIDE_X + axis] * change[SIDE_X + axis]
    rows = link.codebook.rows * (link.codebook.rows > 1)
    return max(math.sqrt(nose) * link.codebook.along, math.sqrt(side) * rows) / 2


@kernel
def _look_ahead(link: Link, b: int, own: Memory, frame: int) -> None:
    """Finish the observation with what the UAV knows of itself at the start of `frame`."""
    seen, pose, change = own.seen[b], link.air.pose, link.air.rate
    sense_motion(link, b, frame * link.timeline.frame, frame, pose, change)
    seen[SPEED] = pose[topology.SPEED] / link.conflict.reference_speed
    seen[DELAY] = link.clocks.delays[b] / link.conflict.reference_delay
    seen[TURN_RATE] = _beamwidths(link, change) * link.timeline.frame
    for column in range(len(pose)):
        change[column] = pose[column] - link.sweeps.poses[b, column]
    seen[TURNED] = _beamwidths(link, change) if frame else 0.0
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


@inline
def _remember_payload(link: Link, b: int, own: Memory) -> None:
    """Take in what a transmission showed, and the report of the sweep that it followed."""
    raw_se, seen, scheduled = link.out.summary[b]["raw_se"], own.seen[b], link.pilots.users[b]
    swept = link.sweeps.age[b] == link.clocks.waited[b]
    if swept:
        own.swept_se[b], moved = raw_se, 0
        for k in range(own.strongest.shape[1]):
            beam = link.reports.beams[b, k, 0]
            moved = max(moved, steps_apart(link.codebook, beam, own.strongest[b, k]))
            own.strongest[b, k] = beam
        seen[MOVED] = moved
    lowest, since_sweep, since_best = math.inf, 1.0, 1.0
    for k in scheduled:
        power = link.out.received_power[b, k] + 1e-300
        if swept:
            own.swept_power[b, k] = power
        own.best_power[b, k] = max(own.best_power[b, k], power)
        since_sweep = max(since_sweep, own.swept_power[b, k] / power)
        since_best = max(since_best, own.best_power[b, k] / power)
        lowest = min(lowest, link.out.sinr[b, k])
    seen[RAW_SE] = raw_se / len(scheduled) / UNIT
    seen[SE_RATIO] = raw_se / own.swept_se[b] if own.swept_se[b] > 0 else 1.0
    seen[LOWEST_SINR] = _tens_of_db(lowest)
    seen[DROP_SINCE_SWEEP] = _tens_of_db(since_sweep)
    seen[DROP_SINCE_BEST] = _tens_of_db(since_best)


@stage
def remember(link: Link, b: int, own: Memory) -> None:
    """Take in the frame that was just served, and write the observation before the next."""
    summary, seen, frame = link.out.summary[b], own.seen[b], link.clocks.frames[b]
    summary["action"] = own.actions[b]
    if summary["probes"] == link.codebook.num_beams:
        own.last_full[b] = frame
    if not summary["overrun"]:
        _remember_payload(link, b, own)
    seen[SINCE_SWEEP] = (link.sweeps.age[b] + 1) / UNIT
    seen[SINCE_FULL] = (frame + 1 - own.last_full[b]) / UNIT
    _look_ahead(link, b, own, frame + 1)

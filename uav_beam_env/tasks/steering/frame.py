"""The stages that both forms of the steering task share: schedule, sweep, price and observation.

A stage works on row `b` of a batch. A decision is *pending* from the frame that it overran until
the frame in which it is sent. Actions are ignored meanwhile.
"""

from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel.codebook import mark_neighbours
from uav_beam_env.channel.topology import SPEED, TRACK_COLUMNS
from uav_beam_env.compiled.jit import inline, kernel, stage
from uav_beam_env.link.outcome import NO_ACTION, NO_LEVEL
from uav_beam_env.link.sensors import body_rates, sense_motion
from uav_beam_env.link.state import Link, is_pending, probes_now
from uav_beam_env.tasks.steering.layout import Layout

_HOLD, _NARROW, _WIDE, _FULL = range(4)
_NARROW_REACH, _WIDE_REACH = 1, 3
_FRAMES_PER_UNIT = 10.0  # The observation counts frames in tens.
_LAST_COUNTED_FRAME = 20


class FrameColumns(NamedTuple):
    """Where the entries of these names stand in `shared`, or in a UE's block of `users`."""

    yaw_rate: int
    pitch_rate: int
    roll_rate: int
    speed: int
    delay: int
    since_sweep: int
    se_ratio: int
    frame: int
    since_report: int
    served: int
    scheduled: int


class FrameState(NamedTuple):
    """What the B UAVs of a batch keep between frames, under either form of action."""

    at: FrameColumns
    shared: np.ndarray  # (B, 8) the observation's shared entries, not yet clipped
    users: np.ndarray  # (B, K, width) each UE's entries, likewise
    low: np.ndarray  # (size,) the observation's bounds
    high: np.ndarray
    observation: np.ndarray  # (B, size) float32

    sweep: np.ndarray  # (B,) hold, narrow, wide or full, as the action asks
    centres: np.ndarray  # (B, windows) the codewords around which it probes
    flops: np.ndarray  # (B,) of the frame, the policy's included
    scheduled_frame: np.ndarray  # (B,) the frame for which the scheduler last ran
    report_frame: np.ndarray  # (B, K) the frame in which each UE's last report arrived
    swept_se: np.ndarray  # (B,) the raw SE that followed the last sweep
    motion: np.ndarray  # (B, 2, TRACK_COLUMNS) scratch: the sensed pose, and its rate of change

    @classmethod
    def empty(
        cls, batch: int, num_users: int, windows: int, layout: Layout, bounds: np.ndarray
    ) -> Self:
        """Allocate a batch. `bounds` holds the observation's lowest and highest values."""
        return cls(
            at=FrameColumns(*layout.columns(FrameColumns._fields)),
            shared=np.zeros((batch, len(layout.shared))),
            users=np.zeros((batch, num_users, layout.width)),
            low=bounds[0],
            high=bounds[1],
            observation=np.zeros((batch, bounds.shape[1]), np.float32),
            sweep=np.zeros(batch, np.int64),
            centres=np.zeros((batch, windows), np.int64),
            flops=np.zeros(batch),
            scheduled_frame=np.zeros(batch, np.int64),
            report_frame=np.zeros((batch, num_users), np.int64),
            swept_se=np.zeros(batch),
            motion=np.zeros((batch, 2, len(TRACK_COLUMNS))),
        )


@kernel
def _sense(link: Link, b: int, state: FrameState, frame: int) -> None:
    """Observe the UAV's own motion at the start of `frame`, as its sensors tell it."""
    pose, rate, shared = state.motion[b, 0], state.motion[b, 1], state.shared[b]
    sense_motion(link, b, frame * link.timeline.frame, frame, pose, rate)
    yaw, pitch, roll = body_rates(pose, rate)
    steps_per_radian = link.codebook.num_beams // link.codebook.rows / 2
    scale = steps_per_radian * link.timeline.frame
    shared[state.at.yaw_rate] = yaw * scale
    shared[state.at.pitch_rate] = pitch * scale
    shared[state.at.roll_rate] = roll * scale
    shared[state.at.speed] = pose[SPEED] / link.conflict.reference_speed
    shared[state.at.delay] = link.clocks.delays[b] / link.conflict.reference_delay


@stage
def start_episode(link: Link, b: int, state: FrameState) -> None:
    """Forget the last episode. The simulator has swept frame 0 and run its scheduler."""
    for k in range(state.users.shape[1]):
        for column in range(state.users.shape[2]):
            state.users[b, k, column] = 0.0
        state.report_frame[b, k] = 0
    state.scheduled_frame[b] = 0
    state.shared[b, state.at.se_ratio] = 1.0
    _sense(link, b, state, 0)


@stage
def request_schedule(link: Link, b: int, state: FrameState) -> None:
    """Have the scheduler run once in each frame. Its stages run where a sweep is marked as due."""
    if state.scheduled_frame[b] < link.clocks.frames[b] and not is_pending(link, b):
        state.scheduled_frame[b] = link.clocks.frames[b]
        link.sweeps.due[b] = True


@stage
def plan_sweep(link: Link, b: int, state: FrameState) -> None:
    """List the codewords to probe: none, a window around each centre, or all."""
    if link.clocks.frames[b] == 0:  # The reset has swept it.
        state.sweep[b] = _FULL
        return
    if is_pending(link, b):
        state.sweep[b] = _HOLD
    if state.sweep[b] == _HOLD:
        return
    sweeps, size = link.sweeps, link.codebook.num_beams
    if state.sweep[b] != _FULL:
        marks = link.search.taken  # All False between uses.
        reach = _NARROW_REACH if state.sweep[b] == _NARROW else _WIDE_REACH
        for centre in state.centres[b]:
            mark_neighbours(link.codebook, centre, reach, marks)
        size = 0
        for beam in range(len(marks)):  # Without a branch, which would be hard to predict.
            sweeps.beams[b, np.uint64(size)] = beam
            size += marks[beam]
            marks[beam] = False
    sweeps.due[b], sweeps.age[b], sweeps.size[b] = True, 0, size


@stage
def charge(link: Link, b: int, state: FrameState) -> None:
    """Close the sweep, and enter the frame's FLOPs and feedback bits."""
    summary, bits = link.out.summary[b], link.bits_by_entries
    link.sweeps.due[b] = False
    link.actions[b] = 0
    summary["level"], summary["action"], summary["candidates"] = NO_LEVEL, NO_ACTION, 0
    summary["sweep"], summary["flops"] = state.sweep[b], state.flops[b]
    summary["feedback_bits"] = bits[min(probes_now(link.sweeps, b), len(bits) - 1)]


@stage
def close_frame(link: Link, b: int, state: FrameState) -> None:
    """Take in what the frame delivered, and sense the motion at the start of the next."""
    summary, frame = link.out.summary[b], link.clocks.frames[b]
    if not summary["overrun"]:
        swept = link.sweeps.age[b] == link.clocks.waited[b]
        if swept:
            state.swept_se[b] = summary["raw_se"]
        ratio = summary["raw_se"] / state.swept_se[b] if state.swept_se[b] > 0 else 1.0
        state.shared[b, state.at.se_ratio] = ratio
        for k in range(state.users.shape[1]):
            state.users[b, k, state.at.served] = link.out.scheduled[b, k]
            if swept and not link.sweeps.lost[b, k]:
                state.report_frame[b, k] = frame
    _sense(link, b, state, frame + 1)


@inline
def _write_clipped(state: FrameState, b: int, index: int, value: float) -> None:
    i = np.uint64(index)  # An unsigned index saves Numba's check for a negative one.
    state.observation[b, i] = min(max(value, state.low[i]), state.high[i])


@stage
def write_observation(link: Link, b: int, state: FrameState) -> None:
    """Complete the entries before a frame, and clip them into the observation.

    While a decision is pending, its report has not arrived, and so the UEs' entries stand still.
    """
    shared, users, frame = state.shared[b], state.users[b], link.clocks.frames[b]
    shared[state.at.since_sweep] = link.sweeps.age[b] / _FRAMES_PER_UNIT
    shared[state.at.frame] = min(frame, _LAST_COUNTED_FRAME) / _FRAMES_PER_UNIT
    for k in range(len(users)):
        users[k, state.at.since_report] = (frame - state.report_frame[b, k]) / _FRAMES_PER_UNIT
        users[k, state.at.scheduled] = 0.0
    for k in link.reports.scheduled[b]:
        users[k, state.at.scheduled] = 1.0
    for column in range(len(shared)):
        _write_clipped(state, b, column, shared[column])
    for k in range(len(users)):
        start = len(shared) + k * users.shape[1]
        if is_pending(link, b):
            column = state.at.since_report
            _write_clipped(state, b, start + column, users[k, column])
        else:
            for column in range(users.shape[1]):
                _write_clipped(state, b, start + column, users[k, column])

"""The stages of `action="drift"`, where the agent moves an aim for each UE.

An *aim* is a direction in beam steps on each axis of the array. It is a real number, and codeword
`c` of an axis points at `c`. The pattern repeats after an axis's last codeword, so aims wrap
around. Times are in frames from the start of the current one.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.compiled.jit import inline, kernel, stage
from uav_beam_env.config.model import Config
from uav_beam_env.link.search.assignment import add_user
from uav_beam_env.link.state import Link, is_pending, planned_instant
from uav_beam_env.tasks.steering.frame import FrameState
from uav_beam_env.tasks.steering.layout import MAX_DRIFT, Layout, num_axes

_LEAKAGE = 0.001  # The share of a UE's power that reaches any beam, even in a null of the pattern.
_ROUND_UP = 0.5 + 1e-9  # Many aims lie exactly between two codewords. They all round the same way.
_MIN_POWER = 1e-30
_FRAMES_PER_UNIT = 10.0  # The observation counts frames in tens.
_BISECTIONS = 42
_SWEEP_LIMITS = (np.float32(0), np.float32(1 / 3), np.float32(2 / 3))
_RATES = 3  # Yaw, pitch and roll.


class AimColumns(NamedTuple):
    """Where the entries of these names start in a UE's block of the observation."""

    aim: int
    offset: int
    pilot_power: int
    drift: int
    correction: int
    measured_drift: int
    mean_rates: int
    interval: int
    earlier_drift: int
    earlier_rates: int
    earlier_interval: int


class AimState(NamedTuple):
    """What the B UAVs of a batch keep between frames. The drifts are in `frame.users`."""

    frame: FrameState
    at: AimColumns
    max_drift: float
    codewords: np.ndarray  # (2,) on each axis; a linear array has one across
    elements: np.ndarray  # (2,)
    actions: np.ndarray  # (B, K * axes + 1)
    aims: np.ndarray  # (B, K, axes) at the frame's start
    moved: np.ndarray  # (B, K, axes) how far they have drifted since the UE's last report
    peak_gains: np.ndarray  # (B, K) what that report implies for a beam exactly on the aim
    report_times: np.ndarray  # (B, K) when it was measured, in frames of the episode
    turned: np.ndarray  # (B, K, 3) the sensed yaw, pitch and roll since then, in beam steps
    serving: np.ndarray  # (B, S) each scheduled UE's codeword

    @classmethod
    def empty(cls, frame: FrameState, layout: Layout, config: Config) -> Self:
        """Allocate a batch."""
        batch, users, _ = frame.users.shape
        axes, rows = num_axes(config), config.array_rows
        return cls(
            frame=frame,
            at=AimColumns(*layout.columns(AimColumns._fields)),
            max_drift=MAX_DRIFT,
            codewords=np.array([config.num_beams // rows, rows], np.int64),
            elements=np.array([config.num_antennas // rows, rows], np.int64),
            actions=np.zeros((batch, users * axes + 1)),
            aims=np.zeros((batch, users, axes)),
            moved=np.zeros((batch, users, axes)),
            peak_gains=np.zeros((batch, users)),
            report_times=np.zeros((batch, users)),
            turned=np.zeros((batch, users, _RATES)),
            serving=np.zeros((batch, config.num_streams), np.int64),
        )


@inline
def _wrap(offset: float, codewords: int) -> float:
    """Return a difference of directions the short way round."""
    return offset - codewords * math.floor(offset / codewords + _ROUND_UP)


@inline
def _nearest(aim: float, codewords: int) -> int:
    """Return the codeword of one axis that is nearest to an aim."""
    nearest = math.floor(aim + _ROUND_UP)
    return nearest if 0 <= nearest < codewords else nearest % codewords  # A division is slow.


@inline
def _pattern(state: AimState, axis: int, offset: float) -> float:
    """Return the array factor: a beam's relative power gain `offset` steps from its centre."""
    angle, elements = math.pi * offset / state.codewords[axis], state.elements[axis]
    if abs(angle) < 1e-12:
        return 1.0
    amplitude = math.sin(elements * angle) / (elements * math.sin(angle))
    return amplitude * amplitude


@inline
def _coordinate(state: AimState, beam: int, axis: int) -> int:
    """Return a codeword's number on one axis."""
    if state.aims.shape[2] == 1:
        return beam
    return beam // state.codewords[1] if axis == 0 else beam % state.codewords[1]


@inline
def _aim_at(state: AimState, b: int, k: int, axis: int, time: float) -> float:
    return state.aims[b, k, axis] + state.frame.users[b, k, state.at.drift + axis] * time


@inline
def _nearest_codeword(state: AimState, b: int, k: int, time: float) -> int:
    beam = 0
    for axis in range(state.aims.shape[2]):
        count = state.codewords[axis]
        beam = beam * count + _nearest(_aim_at(state, b, k, axis, time), count)
    return beam


@inline
def _set_aim(state: AimState, b: int, k: int, axis: int, aim: float) -> None:
    """Keep an aim within the codebook, and observe it as a direction cosine."""
    count = state.codewords[axis]
    aim -= count * math.floor((aim + _ROUND_UP) / count)
    state.aims[b, k, axis] = aim
    state.frame.users[b, k, state.at.aim + axis] = (2 * aim + 1) / count - 1


@stage
def read_action(link: Link, b: int, state: AimState) -> None:
    """Take the drifts and the sweep from the action, and centre the windows on the aims."""
    if is_pending(link, b):
        return
    action, axes = state.actions[b], state.aims.shape[2]
    sweep = 0
    for limit in _SWEEP_LIMITS:
        if np.float32(action[len(action) - 1]) > limit:
            sweep += 1
    state.frame.sweep[b] = sweep
    for k in range(state.aims.shape[1]):
        for axis in range(axes):
            drift = state.max_drift * action[k * axes + axis]
            state.frame.users[b, k, state.at.drift + axis] = drift
        if sweep > 0:
            state.frame.centres[b, k] = _nearest_codeword(state, b, k, 0.0)


@kernel
def _peak_shift(link: Link, b: int, state: AimState, k: int, axis: int) -> float:
    """Return the steps from a UE's strongest codeword to its peak, from its stronger neighbour."""
    beams, gains, count = link.reports.beams[b, k], link.reports.gains[b, k], state.codewords[axis]
    for rank in range(1, len(beams)):
        steps = _coordinate(state, beams[rank], axis) - _coordinate(state, beams[0], axis)
        if state.aims.shape[2] == 2:
            other = 1 - axis
            if _coordinate(state, beams[rank], other) != _coordinate(state, beams[0], other):
                continue
        if gains[rank] > 0 and steps != 0:
            if steps == 1 or steps == 1 - count:
                return _interpolate(state, axis, gains[0], gains[rank])
            if steps == -1 or steps == count - 1:
                return -_interpolate(state, axis, gains[0], gains[rank])
    return 0.0


@kernel
def _interpolate(state: AimState, axis: int, strongest: float, neighbour: float) -> float:
    """Return how far towards a neighbouring codeword one path lies, given their two gains.

    Between orthogonal beams that is `a_n / (a_n + a_0)`, in amplitudes. With an oversampled
    codebook, bisection finds the place at which the true pattern has the two gains' ratio.
    """
    if state.codewords[axis] <= state.elements[axis] or strongest == neighbour:
        return math.sqrt(neighbour) / (math.sqrt(neighbour) + math.sqrt(strongest))
    low, high = 0.0, 0.5
    for _ in range(_BISECTIONS):
        x = (low + high) / 2
        if strongest * _pattern(state, axis, 1 - x) < neighbour * _pattern(state, axis, x):
            low = x
        else:
            high = x
    return low


@inline
def _turn_rate(state: AimState, b: int, rate: int) -> float:
    return state.frame.shared[b, state.frame.at.yaw_rate + rate]  # Pitch and roll follow the yaw.


@stage
def measure_peaks(link: Link, b: int, state: AimState) -> None:
    """After a sweep, put the aim of each UE whose report arrives on the measured peak.

    The report also ends an interval, over which the UE's drift is now known.
    """
    if link.sweeps.age[b] > 0:
        return
    frame, at = link.clocks.frames[b], state.at
    time = link.sweeps.size[b] * link.timeline.probe / 2 / link.timeline.frame
    for k in range(state.aims.shape[1]):
        if link.sweeps.lost[b, k]:
            continue
        user, length, gain = state.frame.users[b, k], frame + time - state.report_times[b, k], 1.0
        for axis in range(state.aims.shape[2]):
            shift, drifted = _peak_shift(link, b, state, k, axis), user[at.drift + axis] * time
            peak = _coordinate(state, link.reports.beams[b, k, 0], axis) + shift
            gain *= _pattern(state, axis, shift)
            if frame > 0:
                correction = _wrap(peak - _aim_at(state, b, k, axis, time), state.codewords[axis])
                movement = state.moved[b, k, axis] + drifted + correction
                user[at.correction + axis] = correction
                user[at.earlier_drift + axis] = user[at.measured_drift + axis]
                user[at.measured_drift + axis] = movement / length
            _set_aim(state, b, k, axis, peak - drifted)
            state.moved[b, k, axis] = -drifted
        for rate in range(_RATES):
            turned = _turn_rate(state, b, rate) * time
            if frame > 0:
                user[at.earlier_rates + rate] = user[at.mean_rates + rate]
                user[at.mean_rates + rate] = (state.turned[b, k, rate] + turned) / length
            state.turned[b, k, rate] = -turned
        if frame > 0:
            user[at.earlier_interval] = user[at.interval]
            user[at.interval] = length / _FRAMES_PER_UNIT
        state.peak_gains[b, k] = link.reports.gains[b, k, 0] / (gain + _LEAKAGE)
        state.report_times[b, k] = frame + time


@inline
def _candidates(state: AimState, axis: int, aim: float, streams: int) -> tuple[int, int]:
    """Return the first of a run of codewords that holds an aim's S best, and their number.

    Orthogonal beams get weaker with each step from the aim. Other codebooks are searched whole.
    """
    count, reach = state.codewords[axis], (streams + 1) // 2
    if count != state.elements[axis] or count <= 2 * reach + 1:
        return 0, count
    return math.floor(aim + _ROUND_UP) - reach, 2 * reach + 1


@kernel
def _list_options(link: Link, b: int, state: AimState, s: int, time: float) -> None:
    """List the S cheapest codewords of scheduled UE `s`. No optimal assignment needs another.

    A codeword costs `-log(pattern + 0.001)`. A tiny further term makes the optimum unique when UEs
    share an aim, or when an aim is equally far from two codewords.
    """
    work, k = link.aim_assignment, link.reports.scheduled[b, s]
    columns, rows, streams = state.codewords[0], state.codewords[1], len(work.costs)
    aim_along = _aim_at(state, b, k, 0, time)
    aim_across = _aim_at(state, b, k, 1, time) if rows > 1 else 0.0
    first_along, num_along = _candidates(state, 0, aim_along, streams)
    first_across, num_across = _candidates(state, 1, aim_across, streams)
    tie_break, listed, worst = 1e-7 / math.sqrt(s + 1), 0, 0
    for row in range(first_across, first_across + num_across):
        across = _wrap(row - aim_across, rows)
        gain_across = _pattern(state, 1, across)
        for column in range(first_along, first_along + num_along):
            along = _wrap(column - aim_along, columns)
            cost = -math.log(_pattern(state, 0, along) * gain_across + _LEAKAGE)
            cost += tie_break * (abs(along - 0.1) + 0.7 * abs(across - 0.13))
            if listed >= streams and cost >= work.costs[s, worst]:
                continue
            slot = listed if listed < streams else worst
            work.costs[s, slot] = cost
            work.columns[s, slot] = _nearest(column, columns) * rows + _nearest(row, rows)
            listed += 1
            if listed >= streams:
                for option in range(streams):
                    if work.costs[s, option] > work.costs[s, worst]:
                        worst = option


@inline
def _next_in_conflict(serving: np.ndarray, held: np.ndarray) -> int:
    """Return a UE that is not in the assignment yet and shares its codeword, or else -1."""
    for s in range(len(serving)):
        for earlier in range(s):
            if serving[earlier] == serving[s]:
                return s if held[s] < 0 else earlier
    return -1


@kernel
def _resolve_conflicts(link: Link, b: int, state: AimState, time: float) -> None:
    """Turn each UE's best codeword into the cheapest assignment of distinct codewords.

    UEs join the Hungarian method one by one, and only if they share a codeword with another. Each
    of the rest keeps its best codeword, so the whole is optimal too.
    """
    serving, work = state.serving[b], link.aim_assignment
    for column in range(len(work.owners)):
        work.owners[column], work.prices[column] = -1, 0.0
    for s in range(len(serving)):
        work.held[s], work.user_prices[s] = -1, 0.0
    # With fewer codewords than elements, a side lobe may be better than the nearest codeword.
    nearest_is_best = state.codewords[0] >= state.elements[0]
    for turn in range(len(serving)):
        s = _next_in_conflict(serving, work.held) if nearest_is_best else turn
        if s < 0:
            return
        _list_options(link, b, state, s, time)
        add_user(s, work)
        for other in range(len(serving)):
            if work.held[other] >= 0:
                serving[other] = work.held[other]


@stage
def assign_beams(link: Link, b: int, state: AimState) -> None:
    """Give the scheduled UEs the distinct codewords that best fit their aims at transmit time."""
    serving = state.serving[b]
    if not is_pending(link, b):  # Otherwise the frame that began the decision has chosen them.
        time = planned_instant(link, b, state.frame.flops[b]) / link.timeline.frame
        for k in range(state.aims.shape[1]):
            for axis in range(state.aims.shape[2]):
                link.out.aims[b, k, axis] = _aim_at(state, b, k, axis, time)
        for s in range(len(serving)):
            serving[s] = _nearest_codeword(state, b, link.reports.scheduled[b, s], time)
        _resolve_conflicts(link, b, state, time)
    for s in range(len(serving)):
        link.search.wanted[s] = serving[s]


@stage
def read_pilots(link: Link, b: int, state: AimState) -> None:
    """Observe each served UE's offset from its beam, and its pilot power over the predicted one."""
    if link.out.summary[b]["overrun"]:
        return
    users, pilots = state.frame.users[b], link.pilots
    time = pilots.times[b] / link.timeline.frame - link.clocks.frames[b]
    for k in range(len(users)):
        users[k, state.at.pilot_power] = 0.0
        for axis in range(state.aims.shape[2]):
            users[k, state.at.offset + axis] = 0.0
    for s in range(pilots.users.shape[1]):
        k, beam, gain, chain = pilots.users[b, s], state.serving[b, s], 1.0, 0
        for axis in range(state.aims.shape[2]):
            offset = _aim_at(state, b, k, axis, time) - _coordinate(state, beam, axis)
            users[k, state.at.offset + axis] = offset = _wrap(offset, state.codewords[axis])
            gain *= _pattern(state, axis, offset)
        for n in range(pilots.beams.shape[1]):
            if pilots.beams[b, n] == beam:
                chain = n
        estimate = pilots.estimates[b, s, chain]
        power = max(estimate.real * estimate.real + estimate.imag * estimate.imag, _MIN_POWER)
        predicted = max(state.peak_gains[b, k] * (gain + _LEAKAGE), _MIN_POWER)
        users[k, state.at.pilot_power] = math.log(power / predicted) / math.log(10)


@stage
def move_aims(link: Link, b: int, state: AimState) -> None:
    """Carry the aims, and the turn since each UE's last report, to the end of the frame."""
    for k in range(state.aims.shape[1]):
        for axis in range(state.aims.shape[2]):
            state.moved[b, k, axis] += state.frame.users[b, k, state.at.drift + axis]
            _set_aim(state, b, k, axis, _aim_at(state, b, k, axis, 1.0))
        for rate in range(_RATES):
            state.turned[b, k, rate] += _turn_rate(state, b, rate)

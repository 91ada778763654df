"""The stages of `action="beams"`, where the agent names the codewords of each frame."""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel.codebook import beam_directions
from uav_beam_env.compiled.jit import inline, stage
from uav_beam_env.config.model import Config
from uav_beam_env.link.search.refinement import drop_duplicates, fill, rank_fillers
from uav_beam_env.link.state import Link, is_pending
from uav_beam_env.tasks.steering.frame import FrameState
from uav_beam_env.tasks.steering.layout import Layout, num_axes

_MIN_POWER = 1e-30
_CLEARLY_STRONGER = 1 + 1e-9  # Quantised pilots tie, and rounding must not decide between them.


class CodewordColumns(NamedTuple):
    """Where the entries of these names start in a UE's block of the observation."""

    beams: int
    gains: int
    serving_beam: int
    pilot_power: int


class CodewordState(NamedTuple):
    """What the B UAVs of a batch keep between frames."""

    frame: FrameState
    at: CodewordColumns
    actions: np.ndarray  # (B, N_RF + 1) the codewords, then the sweep
    cosines: np.ndarray  # (M, axes) where each codeword points

    @classmethod
    def empty(cls, frame: FrameState, layout: Layout, config: Config) -> Self:
        """Allocate a batch."""
        cosines = beam_directions(config.num_beams, config.array_rows)
        return cls(
            frame=frame,
            at=CodewordColumns(*layout.columns(CodewordColumns._fields)),
            actions=np.zeros((len(frame.users), config.num_rf_chains + 1), np.int64),
            cosines=cosines[:, : num_axes(config)].copy(),
        )


@stage
def read_action(link: Link, b: int, state: CodewordState) -> None:
    """Take the sweep from the action, and centre its windows on the action's codewords."""
    chains = state.frame.centres.shape[1]
    for n in range(chains):
        state.frame.centres[b, n] = state.actions[b, n]
    state.frame.sweep[b] = state.actions[b, chains]


@stage
def serve_codewords(link: Link, b: int, state: CodewordState) -> None:
    """Serve the action's distinct codewords, and fill spare RF chains from the reports."""
    if is_pending(link, b):
        return
    scratch, beams = link.search, link.out.beams[b]
    distinct = drop_duplicates(state.frame.centres[b], scratch.taken, beams)
    if distinct < len(beams):
        rank_fillers(link.reports, b, scratch.sums, scratch.ranked, scratch.fillers)
    fill(distinct, scratch.fillers, scratch.taken, beams)


@inline
def _tens_of_db(power: float) -> float:
    return math.log10(max(power, _MIN_POWER))


@stage
def read_reports(link: Link, b: int, state: CodewordState) -> None:
    """Observe each UE's reported codewords and their gains, after a sweep."""
    if link.sweeps.age[b] > 0:
        return
    reports, axes = link.reports, state.cosines.shape[1]
    for k in range(reports.beams.shape[1]):
        user = state.frame.users[b, k]
        for rank in range(reports.beams.shape[2]):
            user[state.at.gains + rank] = _tens_of_db(reports.gains[b, k, rank])
            cosines = state.cosines[reports.beams[b, k, rank]]
            for axis in range(axes):
                user[state.at.beams + rank * axes + axis] = cosines[axis]


@stage
def read_pilots(link: Link, b: int, state: CodewordState) -> None:
    """Observe the serving codeword on which each served UE's pilot was strongest, and its power."""
    if link.out.summary[b]["overrun"]:
        return
    users, pilots, axes = state.frame.users[b], link.pilots, state.cosines.shape[1]
    for k in range(len(users)):
        users[k, state.at.pilot_power] = 0.0
        for axis in range(axes):
            users[k, state.at.serving_beam + axis] = 0.0
    for s in range(pilots.users.shape[1]):
        strongest, beam = -1.0, 0
        for n in range(pilots.beams.shape[1]):
            estimate = pilots.estimates[b, s, n]
            power = estimate.real * estimate.real + estimate.imag * estimate.imag
            if power > strongest * _CLEARLY_STRONGER:
                strongest, beam = power, pilots.beams[b, n]
        user = users[pilots.users[b, s]]
        user[state.at.pilot_power] = _tens_of_db(strongest)
        for axis in range(axes):
            user[state.at.serving_beam + axis] = state.cosines[beam, axis]

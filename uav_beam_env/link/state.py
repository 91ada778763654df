"""What each row of a batch carries from stage to stage, and from frame to frame."""

from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from uav_beam_env.channel.codebook import factor_rows
from uav_beam_env.channel.paths import PATH_ROWS
from uav_beam_env.channel.topology import TRACK_COLUMNS
from uav_beam_env.compiled.jit import inline
from uav_beam_env.compiled.lanes import WIDTH, padded
from uav_beam_env.config.model import Config
from uav_beam_env.link.costs import decision_latency, signalling_time
from uav_beam_env.link.outcome import no_receive_beams

if TYPE_CHECKING:
    from uav_beam_env.link.assembly import LinkState as Link
else:  # `assembly.py` imports the stages, so they cannot import it.
    Link = Any

FEATURES = (
    *("conflict_score", "aging_severity"),
    *("sector_collisions", "beam_collisions", "ambiguity", "fill"),
    *("relative_speed", "relative_delay"),
)


class Clocks(NamedTuple):
    """The progress of each row's episode."""

    keys: np.ndarray  # (B,) the number from which the topology and all its noise are drawn
    frames: np.ndarray  # (B,) the current frame; -1 before the first
    delays: np.ndarray  # (B,) feedback delay, seconds
    speeds: np.ndarray  # (B,) m/s at the last sweep
    features: np.ndarray  # (B, FEATURES) of the last report
    waited: np.ndarray  # (B,) frames since a decision that overran began; otherwise 0
    pending_instant: np.ndarray  # (B,) when that decision transmits, in seconds of this frame
    last_sinr: np.ndarray  # (B, K) linear, of the frame before

    @classmethod
    def empty(cls, batch: int, config: Config) -> Self:
        """Allocate a batch."""
        return cls(
            keys=np.zeros(batch, np.uint64),
            frames=np.full(batch, -1, np.int64),
            delays=np.zeros(batch),
            speeds=np.zeros(batch),
            features=np.zeros((batch, len(FEATURES))),
            waited=np.zeros(batch, np.int64),
            pending_instant=np.zeros(batch),
            last_sinr=np.zeros((batch, config.num_users)),
        )


class Sweeps(NamedTuple):
    """Each row's last sweep."""

    due: np.ndarray  # (B,) whether it is planned and not yet measured
    age: np.ndarray  # (B,) frames since; 0 in its own frame
    size: np.ndarray  # (B,) how many codewords it probed
    beams: np.ndarray  # (B, M) those, ascending; not written when it probed all
    times: np.ndarray  # (B,) when it was measured, in seconds of the episode
    lost: np.ndarray  # (B, K) whether the UE's report of it was lost
    poses: np.ndarray  # (B, TRACK_COLUMNS) the UAV's pose as sensed during it
    receive_beams: np.ndarray  # (B, K) each UE's present beam; no columns if UEs have one antenna

    @classmethod
    def empty(cls, batch: int, config: Config) -> Self:
        """Allocate a batch."""
        return cls(
            due=np.zeros(batch, np.bool_),
            age=np.zeros(batch, np.int64),
            size=np.zeros(batch, np.int64),
            beams=np.zeros((batch, config.num_beams), np.int16),
            times=np.zeros(batch),
            lost=np.zeros((batch, config.num_users), np.bool_),
            poses=np.zeros((batch, len(TRACK_COLUMNS))),
            receive_beams=no_receive_beams(batch, config),
        )


@inline
def probes_now(sweeps: Sweeps, b: int) -> int:
    """Count the codewords that the current frame probed."""
    return sweeps.size[b] if sweeps.age[b] == 0 else 0


@inline
def is_pending(link: Link, b: int) -> bool:
    """Return whether an earlier frame's decision is still to be sent, so that none is taken now."""
    return link.clocks.waited[b] > 0


@inline
def must_wait(link: Link, b: int) -> bool:
    """Return whether the frame sends nothing, because its decision is ready only in a later one.

    That is not so if decisions are pipelined: then each frame is paid its share of the later one.
    """
    return link.out.summary[b]["overrun"] and not link.pipelined[0]


@inline
def planned_instant(link: Link, b: int, flops: float) -> float:
    """Return when the payload starts, after this frame's probes and a decision of `flops`."""
    clocks, probes = link.clocks, probes_now(link.sweeps, b)
    signalling = signalling_time(link.timeline, clocks.delays[b], probes, clocks.frames[b])
    return signalling + decision_latency(link.constants[b], flops)


class Pilots(NamedTuple):
    """What each row's last pilots measured, in the middle subband. The paper's task keeps none."""

    estimates: np.ndarray  # (B, S, N_RF) complex
    users: np.ndarray  # (B, S)
    beams: np.ndarray  # (B, N_RF)
    times: np.ndarray  # (B,) seconds of the episode; negative before the first pilots

    @classmethod
    def empty(cls, batch: int, config: Config) -> Self:
        """Allocate a batch."""
        if config.sweeps_every_frame:
            batch = 0
        streams, chains = config.num_streams, config.num_rf_chains
        return cls(
            np.zeros((batch, streams, chains), np.complex128),
            np.zeros((batch, streams), np.int64),
            np.zeros((batch, chains), np.int64),
            np.zeros(batch),
        )


class ChannelScratch(NamedTuple):
    """One thread's working arrays for the channel at one instant."""

    pose: np.ndarray  # (TRACK_COLUMNS,)
    rate: np.ndarray  # (TRACK_COLUMNS,) its change per second
    paths: np.ndarray  # (PATH_ROWS, paths)
    earlier_paths: np.ndarray  # the same, `csi_age_us` before
    factors: np.ndarray  # (NUM_FACTORS, paths) see `channel/response.py`
    chosen: np.ndarray  # (NUM_FACTORS, M) of the codewords in use
    sweep: np.ndarray  # (2, M + WIDTH) one UE's responses to them
    lines: np.ndarray  # (L, 3, M) its paths' responses on each axis of a plane
    uniforms: np.ndarray  # (2, M) the draws of their noise
    scores: np.ndarray  # (M or K,) of the beams or UEs that are being ranked
    receive_beams: np.ndarray  # (K,) that the UEs are trying

    @classmethod
    def of(cls, config: Config, num_paths: int) -> Self:
        """Allocate."""
        paths, beams = padded(config.num_users * num_paths), padded(config.num_beams)
        rows = config.array_rows
        longer_side = max(rows, config.num_beams // rows) if rows > 1 else 0
        return cls(
            pose=np.zeros(len(TRACK_COLUMNS)),
            rate=np.zeros(len(TRACK_COLUMNS)),
            paths=np.zeros((PATH_ROWS, paths)),
            earlier_paths=np.zeros((PATH_ROWS, paths)),
            factors=np.zeros((factor_rows(config), paths)),
            chosen=np.zeros((factor_rows(config), beams)),
            sweep=np.zeros((2, beams + WIDTH)),
            lines=np.zeros((num_paths, 3, padded(longer_side))),
            uniforms=np.ones((2, beams)),
            scores=np.zeros(max(beams, padded(config.num_users))),
            receive_beams=np.zeros(config.num_users, np.int64),
        )

"""`Simulator`, the compiled engine. `frame_stages` lists what it does in a frame."""

from collections.abc import Callable
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from uav_beam_env.channel.codebook import codewords_in_use
from uav_beam_env.channel.deployment import Source
from uav_beam_env.channel.paths import COSINE, PATH_ROWS, FirstFrame, PropagationModel
from uav_beam_env.channel.topology import TRACK_COLUMNS
from uav_beam_env.compiled.jit import Packed, Program, Stage, WithState
from uav_beam_env.compiled.threads import MAX_THREADS, available_cores, run_together
from uav_beam_env.compiled.vectorised import IMAG, REAL
from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.link import episode, receivers, true_channel
from uav_beam_env.link.assembly import LinkState
from uav_beam_env.link.engine import Engine, Frame, Stages, Users
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.payload.transmission import (
    UserPrecoder,
    compute_rates,
    start_payload,
    transmit,
)
from uav_beam_env.link.search.assignment import want_in_turn, want_matched, want_strongest
from uav_beam_env.link.search.refinement import complete_subsets, complete_wanted, search_stages
from uav_beam_env.link.sounding.probes import probe_all, sample_channel, sweep, sweep_near_paths
from uav_beam_env.link.sounding.report import compute_statistics, quantise, schedule
from uav_beam_env.link.true_channel import TrueChannelBuffer

MAX_BATCH_BYTES = 8 * 2**30
_MIN_ROWS_PER_THREAD = 16  # With fewer, waking a thread costs more than it saves.


def _if(needed: Any, *stages: Any) -> Stages:
    return list(stages) if needed else []


def frame_stages(simulator: "Simulator") -> Frame:
    """List the stages of a frame, in order. A configuration leaves out those it never needs."""
    config, scenes = simulator.config, simulator.scenes
    propagation = _if(config.has_blockage, episode.block_paths)
    if config.update_path_loss:
        propagation.insert(0, WithState(episode.update_path_loss, Packed(FirstFrame.of(scenes))))
    # A full and noiseless sweep of a linear array need only look at the beams near the paths.
    exact = config.sweeps_every_frame and config.array_rows == 1 and not config.sweep_noise
    exact, arrays = exact and not config.has_own_codewords, config.ue_antennas > 1
    sending: Stages = [transmit, compute_rates]
    if not isinstance(config.precoder, str):  # The rates of rows that send nothing come first.
        sending = [compute_rates, UserPrecoder(simulator)]
    return Frame(
        start_episode=[
            episode.start_episode,
            *_if(config.num_subcarriers > 1, episode.start_delays),
            *_if(config.users_move, episode.start_users),
            *_if(arrays, receivers.start_receivers),
            *propagation,
        ],
        probe_all=[probe_all],
        sweep=[
            *_if(arrays, receivers.search_receive_beams),
            sample_channel,
            sweep_near_paths if exact else sweep,
            quantise,
        ],
        schedule_users=[
            *_if(config.num_users > config.num_rf_chains, schedule),
            *simulator.user_scheduler(),
            compute_statistics,
        ],
        refine_beams=search_stages(config),
        select_beams={
            "gs": [want_strongest, complete_wanted],
            "matching": [want_matched, complete_wanted],
            "sequential": [want_in_turn, complete_wanted],
        },
        transmit=[start_payload, *_if(arrays, receivers.train_receive_beams), *sending],
        next_frame=[*_if(arrays, receivers.keep_receive_beams), episode.next_frame, *propagation],
    )


class Simulator(Engine):
    """Runs compiled stages on the arrays of `link`, a `LinkState`.

    `threads=None` takes the cores that the batch can keep busy. Threads never change a result.
    """

    def __init__(
        self, config: Config, batch: int, threads: int | None = 1, source: Source | None = None
    ) -> None:
        super().__init__(config, batch, source)
        if threads is None:
            threads = min(self.batch // _MIN_ROWS_PER_THREAD, MAX_THREADS)
            threads = min(threads, available_cores()) if threads > 1 else 1
        self.threads = min(whole_number("num_threads", threads, 1, MAX_THREADS), self.batch)
        row_bytes = sum(array.nbytes for array in self.source.allocate(1))
        if self.batch * row_bytes + self.shortlists.nbytes > MAX_BATCH_BYTES:
            raise InputError(
                f"num_envs: {batch} envs of this size need over {MAX_BATCH_BYTES // 2**30} GiB."
            )
        self.link = LinkState.of(self)
        self.codebook, self.scenes = self.link.codebook, self.link.world.scenes
        self._links = [Packed(self.link.for_thread()) for _ in range(self.threads)]
        self._samplers: dict[Stage, tuple[TrueChannelBuffer, Callable[[np.ndarray], None]]] = {}
        self._assemble(frame_stages(self))

    def program(self, *stages: Any) -> Callable[[np.ndarray], None]:
        """Compiled stages that follow each other become one call."""
        calls: Stages = []
        for compiled, run in groupby(stages, lambda stage: isinstance(stage, Stage | WithState)):
            group = list(run)
            calls += [Program(self._links, group)] if compiled else group
        return super().program(*calls)

    def draw_topologies(self, rows: np.ndarray) -> None:
        def draw(thread: int) -> None:
            first, last = (len(rows) * part // self.threads for part in (thread, thread + 1))
            self.source.draw(rows[first:last], self.clocks.keys, self.scenes)

        run_together(draw, self.threads)
        if self._draws:
            records = PropagationModel.of(self.config).records(self.clocks.keys, rows)
            self.link.world.propagation[rows] = records

    def frame_state(self) -> list[np.ndarray]:
        return [*super().frame_state(), self.link.assigned_beams]

    def sample(self) -> "Simulator":
        return Simulator(self.config, 1, 1, self.source)

    def complete(self, wanted: np.ndarray) -> np.ndarray:
        return complete_subsets(wanted, self.reports, self.config)

    @cached_property
    def _codewords(self) -> np.ndarray:
        return codewords_in_use(self.config).T.copy()

    def codeword_responses(self, channels: np.ndarray) -> np.ndarray:
        if self.config.has_own_codewords:
            return channels.conj() @ self._codewords.T
        return true_channel.dft_responses(channels, self._codewords[0], self.config)

    def analog_beams(self, beams: np.ndarray) -> np.ndarray:
        return self._codewords[beams]

    def sensed_motion(self, instants: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sampled = self._sample(instants, 1, len(TRACK_COLUMNS), true_channel.read_sensors)
        return sampled.poses.copy(), sampled.values[:, 0, : len(TRACK_COLUMNS)].copy()

    def poses(self, instants: float | np.ndarray) -> np.ndarray:
        return self._sample(instants, 0, 0, true_channel.true_pose).poses.copy()

    def users(self) -> Users:
        users, starts = self.link.world.users, self.scenes.users
        velocities, blocked = np.zeros_like(starts), np.zeros(starts.shape[:2], bool)
        if users.moving:
            of_first_paths = users.velocity[:, :, :: self.source.num_paths].swapaxes(1, 2)
            velocities[..., :2] = of_first_paths[:, : self.config.num_users]
        return Users(starts, velocities, users.blocked if len(users.blocked) else blocked)

    def large_scale_gains(self) -> np.ndarray:
        return self.scenes.gain

    def user_channels(self, instants: Any, shift: Any = 0.0, receiving: Any = None) -> np.ndarray:
        paths, _ = self.true_path_rows(instants, receiving)
        return true_channel.antenna_channels(paths, self.config, shift)

    def true_beam_gains(self, instants: float | np.ndarray) -> np.ndarray:
        users, beams = self.config.num_users, self.config.num_beams
        sampled = self._sample(
            instants, users, beams, true_channel.prepare_responses, true_channel.true_beam_gains
        )
        return sampled.values[:, :, :beams].copy()

    def beam_losses_db(self, outcome: Outcome) -> np.ndarray:
        streams = self.config.num_streams
        self.out.beams[:], instants = outcome.beams, outcome.summary["instant"]
        stages = (true_channel.prepare_responses, true_channel.true_beam_losses)
        sampled = self._sample(instants, 1, streams, *stages, receiving=outcome.receive_beams)
        return 10 * np.log10(sampled.values[:, 0, :streams])

    def true_paths(self, instants: float | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Noncausal: the paths' gains and cosines with the nose, each (B, K, L), and the poses."""
        paths, poses = self.true_path_rows(instants)
        return paths[REAL] + 1j * paths[IMAG], paths[COSINE].copy(), poses.copy()

    def true_path_rows(self, instants: Any, receiving: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Noncausal: all paths (PATH_ROWS, B, K, L) and the poses, valid until the next call."""
        shape = (self.config.num_users, self.source.num_paths)
        sampled = self._sample(
            instants, PATH_ROWS, shape[0] * shape[1], true_channel.true_paths, receiving=receiving
        )
        used = sampled.values[:, :, : shape[0] * shape[1]].swapaxes(0, 1)
        return used.reshape(PATH_ROWS, self.batch, *shape), sampled.poses

    def _sample(
        self, instants: Any, rows: int, columns: int, *stages: Stage, receiving: Any = None
    ) -> TrueChannelBuffer:
        """Run stages of `true_channel.py` at `instants`, and return the buffer that they fill."""
        if stages[-1] not in self._samplers:
            buffer = TrueChannelBuffer.empty(self.sweeps.receive_beams, rows, columns)
            packed = Packed(buffer)
            program = self.program(*(WithState(stage, packed) for stage in stages))
            self._samplers[stages[-1]] = buffer, program
        buffer, program = self._samplers[stages[-1]]
        buffer.times[:] = self.times(instants)
        buffer.receive_beams[:] = self.sweeps.receive_beams if receiving is None else receiving
        program(self.rows)
        return buffer

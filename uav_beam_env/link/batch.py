"""A batch of episodes in memory: how stages run on it, and how Python code reads its channel."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np

from uav_beam_env.channel.paths import COSINE, PATH_ROWS
from uav_beam_env.channel.source import Source
from uav_beam_env.channel.topology import TRACK_COLUMNS
from uav_beam_env.compiled.bundles import Packed
from uav_beam_env.compiled.jit import Stage
from uav_beam_env.compiled.programs import Program, WithState
from uav_beam_env.compiled.threads import MAX_THREADS, available_cores
from uav_beam_env.compiled.vectorised import IMAG, REAL
from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.importers.sources import open_source
from uav_beam_env.link import true_channel
from uav_beam_env.link.assembly import LinkState
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.true_channel import TrueChannelBuffer

MAX_BATCH = 65_536
MAX_BATCH_BYTES = 8 * 2**30
_MIN_ROWS_PER_THREAD = 16  # With fewer, waking a thread costs more than it saves.

Script: TypeAlias = Callable[[np.ndarray], None]
"""A function that does its work on the rows that an int64 array lists."""
Step: TypeAlias = Stage | WithState | Script
"""A compiled stage, with or without arrays of its own, or a script in Python."""


def _in_turn(calls: Sequence[Script], rows: np.ndarray) -> None:
    for call in calls:
        call(rows)


class Batch:
    """The arrays of `batch` episodes. Instants are in seconds from the current frame's start.

    `threads=None` takes the cores that the batch can keep busy. Threads never change a result.
    """

    def __init__(
        self, config: Config, batch: int, threads: int | None, source: Source | None
    ) -> None:
        self.config, self.source = config, source or open_source(config)
        self.batch = batch = whole_number("num_envs", batch, 1, MAX_BATCH)
        if threads is None:
            threads = min(batch // _MIN_ROWS_PER_THREAD, MAX_THREADS)
            threads = min(threads, available_cores()) if threads > 1 else 1
        self.threads = min(whole_number("num_threads", threads, 1, MAX_THREADS), batch)
        if batch > 1 and batch * LinkState.of(config, self.source, 1).nbytes() > MAX_BATCH_BYTES:
            raise InputError(
                f"num_envs: {batch} envs of this size need over {MAX_BATCH_BYTES // 2**30} GiB."
            )
        self.link = link = LinkState.of(config, self.source, batch)
        self.timeline, self.codebook, self.constants = link.timeline, link.codebook, link.constants
        self.scenes, self.clocks, self.reports = link.world.scenes, link.clocks, link.reports
        self.rows = np.arange(batch, dtype=np.int64)
        self._links = [Packed(link.for_thread()) for _ in range(self.threads)]
        self._samplers: dict[Stage, tuple[TrueChannelBuffer, Script]] = {}

    def script(self, *steps: Step) -> Script:
        """Return a function that takes an int64 array of rows through the steps.

        Compiled steps that follow each other are one call.
        """
        calls: list[Script] = []
        for compiled, run in groupby(steps, lambda step: isinstance(step, Stage | WithState)):
            group: list[Any] = list(run)
            calls += [Program(self._links, group)] if compiled else group
        return calls[0] if len(calls) == 1 else partial(_in_turn, calls)

    def poses(self, instants: float | np.ndarray) -> np.ndarray:
        """Return the exact poses at instants of this frame, shape (B, TRACK_COLUMNS)."""
        return self._sample(instants, 0, 0, true_channel.true_pose).poses.copy()

    def sensed_motion(self, instants: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the poses as sensed at instants of this frame, and their change per second."""
        sampled = self._sample(instants, 1, len(TRACK_COLUMNS), true_channel.read_sensors)
        return sampled.poses.copy(), sampled.values[:, 0, : len(TRACK_COLUMNS)].copy()

    def user_channels(self, instants: Any = None, shift: Any = 0.0) -> np.ndarray:
        """Noncausal: every UE's channel `h`, shape (B, K, N_t). A UE receives `h^H x`.

        It holds at `instants` of this frame, by default the middle of a full sweep, and at
        `1 + shift` times the carrier's frequency.
        """
        paths, _ = self.true_path_rows(
            self.timeline.sweep_instant if instants is None else instants
        )
        return true_channel.antenna_channels(paths, self.config, shift)

    def true_paths(self, instants: float | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Noncausal: the paths' gains and cosines with the nose, each (B, K, L), and the poses."""
        paths, poses = self.true_path_rows(instants)
        return paths[REAL] + 1j * paths[IMAG], paths[COSINE].copy(), poses.copy()

    def true_channels(self, instants: float | np.ndarray, shift: Any = 0.0) -> np.ndarray:
        """Noncausal: the scheduled UEs' channels (B, S, N_t), at `1 + shift` times the carrier."""
        paths = self.true_path_rows(instants)[0][:, self.rows[:, None], self.reports.scheduled]
        return true_channel.antenna_channels(paths, self.config, shift)

    def true_beam_gains(self, instants: float | np.ndarray) -> np.ndarray:
        """Noncausal: every UE's gain on every codeword at the carrier, shape (B, K, M)."""
        users, beams = self.config.num_users, self.config.num_beams
        sampled = self._sample(
            instants, users, beams, true_channel.prepare_responses, true_channel.true_beam_gains
        )
        return sampled.values[:, :, :beams].copy()

    def beam_losses_db(self, outcome: Outcome) -> np.ndarray:
        """Noncausal: how far each scheduled UE's best served beam falls short of its best, (B, S).

        It holds at the payload's start, and is exactly 0 where the best codeword is served. It is
        NaN for a scheme without analog beams.
        """
        streams = self.config.num_streams
        if (outcome.beams < 0).any():
            return np.full((self.batch, streams), np.nan)
        self.link.out.beams[:], instants = outcome.beams, outcome.summary["instant"]
        sampled = self._sample(
            instants, 1, streams, true_channel.prepare_responses, true_channel.true_beam_losses
        )
        return 10 * np.log10(sampled.values[:, 0, :streams])

    def true_path_rows(self, instants: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Noncausal: all paths (PATH_ROWS, B, K, L) and the poses, valid until the next call."""
        shape = (self.config.num_users, self.source.num_paths)
        sampled = self._sample(instants, PATH_ROWS, shape[0] * shape[1], true_channel.true_paths)
        used = sampled.values[:, :, : shape[0] * shape[1]].swapaxes(0, 1)
        return used.reshape(PATH_ROWS, self.batch, *shape), sampled.poses

    def _sample(self, instants: Any, rows: int, columns: int, *stages: Stage) -> TrueChannelBuffer:
        """Run stages of `true_channel.py` at `instants`, and return the buffer that they fill."""
        if stages[-1] not in self._samplers:
            buffer = TrueChannelBuffer.empty(self.batch, rows, columns)
            packed = Packed(buffer)
            script = self.script(*(WithState(stage, packed) for stage in stages))
            self._samplers[stages[-1]] = buffer, script
        buffer, script = self._samplers[stages[-1]]
        buffer.times[:] = self.clocks.frames * self.timeline.frame + instants
        script(self.rows)
        return buffer

"""A batch of topologies on the compiled kernels. The envs and the evaluator all run on this."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from uav_beam_env.channel.codebook import Codebook
from uav_beam_env.channel.source import Source, open_source
from uav_beam_env.compiled.jit import Bound
from uav_beam_env.compiled.threads import (
    MAX_THREADS,
    available_cores,
    isolated,
    run_together,
)
from uav_beam_env.config import Config
from uav_beam_env.errors import InputError, whole_number
from uav_beam_env.link import genie
from uav_beam_env.link.accounting import NUM_LEVELS
from uav_beam_env.link.coarse import CoarseModel
from uav_beam_env.link.conflict import ConflictModel
from uav_beam_env.link.frame import ChannelScratch, Clocks, Radio, choose, sound, transmit
from uav_beam_env.link.outcome import NO_LEVEL, Outcome
from uav_beam_env.link.precoding import PrecodingModel, PrecodingScratch
from uav_beam_env.link.refinement import SearchModel, SearchScratch
from uav_beam_env.link.report import Quantiser, Reports
from uav_beam_env.link.timeline import Timeline, transmit_instant
from uav_beam_env.link.utility import UtilityModel, UtilityScratch

MAX_BATCH = 65_536
MAX_BATCH_BYTES = 8 * 2**30
_MIN_ROWS_PER_THREAD = 16  # With fewer, waking a thread costs more than it saves.


class _Worker(NamedTuple):
    """The stages of a frame, bound to the batch and to one thread's scratch arrays."""

    sound: Bound
    choose: Bound
    transmit: Bound


class Simulator:
    """Holds `batch` topologies, each sounded and waiting for a decision.

    The `play_*` methods score a decision and change nothing. `advance` moves on to the next frame.
    `threads` defaults to the cores that the batch can keep busy; it never changes a result.
    """

    def __init__(
        self, config: Config, batch: int, threads: int | None = 1, source: Source | None = None
    ) -> None:
        self.config, self.source = config, source or open_source(config)
        self.batch = batch = whole_number("num_envs", batch, 1, MAX_BATCH)
        if threads is None:
            threads = max(1, min(available_cores(), batch // _MIN_ROWS_PER_THREAD, MAX_THREADS))
        self.threads = min(whole_number("num_threads", threads, 1, MAX_THREADS), batch)
        self.timeline = Timeline.of(config)
        self.codebook = Codebook.of(config.num_antennas, config.num_beams)
        self.search, self.precoding = SearchModel.of(config), PrecodingModel.of(config)
        self.check_horizon(max(self.search.flops))
        if batch * sum(array.nbytes for array in self._allocate(1)) > MAX_BATCH_BYTES:
            raise InputError(
                f"num_envs: {batch} envs of this size need over {MAX_BATCH_BYTES // 2**30} GiB."
            )
        self._allocate(batch)
        self._workers = [self._make_worker() for _ in range(self.threads)]
        self._all_rows = self._share(np.arange(batch))

    def reset(self, keys: np.ndarray | list[int], rows: np.ndarray | None = None) -> None:
        """Start the topology of each key, in all rows or in `rows`, and sound its first frame."""
        where = slice(None) if rows is None else rows
        self.clocks.keys[where], self.clocks.frames[where] = keys, -1

        def task(rows: np.ndarray, worker: _Worker) -> None:
            self.source.draw(rows, self.clocks.keys, self.scenes)
            worker.sound(rows, self.reports.average_rates)

        self._run(task, rows)

    def play_levels(
        self, levels: np.ndarray, rows: np.ndarray | None = None, advance: bool = False
    ) -> Outcome:
        """Score the frame at each row's level, which the caller has checked to be 0 to 3."""
        out, levels = Outcome.blank(self.batch, self.config), np.ascontiguousarray(levels, np.int64)

        def task(rows: np.ndarray, worker: _Worker) -> None:
            worker.choose(rows, levels, out)
            worker.transmit(rows, out)
            if advance:
                worker.sound(rows, out.rates)

        self._run(task, rows)
        return out

    def play_level(self, level: int) -> Outcome:
        """Score the frame at the same level in every row."""
        return self.play_levels(np.full(self.batch, level, np.int64))

    def play_all_levels(self) -> list[Outcome]:
        """Score the frame at each of the four levels."""
        return [self.play_level(level) for level in range(NUM_LEVELS)]

    def play_beams(self, beams: np.ndarray, flops: float | np.ndarray) -> Outcome:
        """Score the frame on N_RF distinct, valid beams per row, that took `flops` to choose."""
        self.check_horizon(float(np.max(flops)))
        out = self.blank_outcome()
        out.beams[:], out.summary["flops"] = beams, flops
        self._run(lambda rows, worker: worker.transmit(rows, out))
        return out

    def advance(self, outcome: Outcome) -> None:
        """Book an outcome's rates with the scheduler, and sound the next frame."""
        self._run(lambda rows, worker: worker.sound(rows, outcome.rates))

    def blank_outcome(self) -> Outcome:
        """Return the outcome of not transmitting."""
        out = Outcome.blank(self.batch, self.config)
        out.summary["level"] = NO_LEVEL
        return out

    def transmit_instants(self, flops: float | np.ndarray) -> np.ndarray:
        """Return when each row transmits after a decision of `flops`, in seconds of the frame."""
        return transmit_instant(self.timeline, self.clocks.delays, flops)

    def true_paths(self, instants: float | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Noncausal: the paths' gains and cosines, and the poses, at instants of this frame."""
        times = self.clocks.frames * self.timeline.frame + instants
        return genie.true_paths(self.scenes, times, self.config.wavelength_m, self.source.num_paths)

    def true_channels(self, instants: float | np.ndarray) -> np.ndarray:
        """Noncausal: the scheduled UEs' channel vectors, shape (B, S, N_t)."""
        gains, cosines, _ = self.true_paths(instants)
        scheduled = (np.arange(self.batch)[:, None], self.reports.scheduled)
        return genie.antenna_channels(
            gains[scheduled], cosines[scheduled], self.config.num_antennas
        )

    def check_horizon(self, flops: float) -> None:
        """Refuse a decision so slow that it would transmit after the known part of a flight."""
        latest = transmit_instant(self.timeline, self.timeline.max_delay, flops)
        spare = self.source.horizon_s - self.config.frames_per_episode * self.timeline.frame
        if latest > spare:
            raise InputError(
                f"A decision of {flops:.3g} FLOPs transmits {latest * 1e3:.0f} ms into its frame, "
                f"but a flight window allows {spare * 1e3:.0f} ms. Lower latency_scale."
            )

    def _allocate(self, batch: int) -> list[np.ndarray]:
        self.scenes = self.source.allocate(batch)
        self.clocks, self.reports = Clocks.empty(batch), Reports.empty(batch, self.config)
        shape = (batch, max(self.search.promoted), self.config.num_rf_chains)
        self.shortlists = np.zeros(shape, np.int64)
        return [*self.scenes, *self.clocks, *self.reports, self.shortlists]

    def _make_worker(self) -> _Worker:
        config, paths = self.config, self.source.num_paths
        scenes, clocks, reports = self.scenes, self.clocks, self.reports
        averaging = (config.pf_forgetting, config.pf_initial_rate)
        radio = Radio(paths, config.num_beams, config.wavelength_m, *averaging)
        shared, air = (self.timeline, self.codebook), isolated(ChannelScratch.of(config, paths))
        reporting = (Quantiser.of(config), ConflictModel.of(config), air)
        scoring = (self.search, CoarseModel.of(config), UtilityModel.of(config))
        searching = (isolated(SearchScratch.of(config)), isolated(UtilityScratch.of(config)))
        precoding = (self.precoding, air, isolated(PrecodingScratch.of(config)))
        return _Worker(
            sound=Bound(sound, scenes, clocks, reports, radio, *shared, *reporting),
            choose=Bound(choose, self.shortlists, clocks, reports, *shared, *scoring, *searching),
            transmit=Bound(transmit, scenes, clocks, reports.scheduled, radio, *shared, *precoding),
        )

    def _share(self, rows: np.ndarray) -> list[tuple[np.ndarray, _Worker]]:
        return list(zip(np.array_split(rows, self.threads), self._workers, strict=True))

    def _run(self, task: Callable[..., Any], rows: np.ndarray | None = None) -> None:
        shares = self._all_rows if rows is None else self._share(rows)
        if len(shares) == 1:
            task(*shares[0])
        else:
            run_together(task, shares)

"""The arrays that every compiled stage gets as `link`."""

from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel.codebook import Codebook
from uav_beam_env.channel.paths import PropagationModel, World
from uav_beam_env.compiled.threads import isolated
from uav_beam_env.link.costs import Timeline
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.payload.precoding import Precoder, PrecodingScratch, subband_centres
from uav_beam_env.link.payload.transmission import PilotQuantiser
from uav_beam_env.link.search.assignment import AssignmentScratch
from uav_beam_env.link.search.coarse import CoarseModel
from uav_beam_env.link.search.refinement import Levels, SearchScratch
from uav_beam_env.link.search.utility import UtilityModel, UtilityScratch
from uav_beam_env.link.sounding.report import (
    ConflictModel,
    MeasuredBeams,
    Quantiser,
    ReportBuffers,
    SchedulerModel,
)
from uav_beam_env.link.state import ChannelScratch, Clocks, Pilots, Sweeps


class LinkState(NamedTuple):
    """Constants, then the batch's state, then one thread's scratch (its working arrays)."""

    timeline: Timeline
    codebook: Codebook
    quantiser: Quantiser
    scheduler: SchedulerModel
    conflict: ConflictModel
    levels: Levels
    coarse: CoarseModel
    utility: UtilityModel
    pilot_quantiser: PilotQuantiser
    precoder: Precoder
    subbands: np.ndarray  # their centres, as shares of the bandwidth
    bits_by_entries: np.ndarray  # a frame's feedback bits, by the beams in each report

    pipelined: np.ndarray  # (1,) whether a frame may start a decision while another is under way
    constants: np.ndarray  # (B,) records of `LinkConstants`
    world: World
    clocks: Clocks
    sweeps: Sweeps
    reports: ReportBuffers
    pilots: Pilots
    out: Outcome  # of the frame that was last played
    actions: np.ndarray  # (B,) the refinement level to search at
    assigned_beams: np.ndarray  # (B, S) the beams that the last report led to
    shortlists: np.ndarray  # (B, promoted, N_RF) the beam subsets whose rate is predicted

    channel: ChannelScratch
    measured: MeasuredBeams
    search: SearchScratch
    predictor: UtilityScratch
    assignment: AssignmentScratch
    aim_assignment: AssignmentScratch  # of the steering task
    precoding: PrecodingScratch

    @classmethod
    def of(cls, engine: Engine) -> Self:
        """Add the compiled stages' own arrays to those of an engine."""
        config, source, batch = engine.config, engine.source, engine.batch
        propagation = PropagationModel.of(config).allocate(batch)
        return cls(
            engine.timeline,
            Codebook.of(config, source.num_paths),
            Quantiser.of(config),
            SchedulerModel.of(config),
            ConflictModel.of(config),
            Levels.of(config),
            CoarseModel.of(config),
            UtilityModel.of(config),
            PilotQuantiser.of(config),
            Precoder.of(config),
            subband_centres(config),
            engine.bits_by_entries,
            engine.pipelined,
            engine.constants,
            World.of(config, source.allocate(batch), source.num_paths, propagation),
            engine.clocks,
            engine.sweeps,
            engine.reports,
            engine.pilots,
            engine.out,
            engine.levels,
            np.zeros((batch, config.num_streams), np.int64),
            engine.shortlists,
            ChannelScratch.of(config, source.num_paths),
            MeasuredBeams.of(config),
            SearchScratch.of(config),
            UtilityScratch.of(config),
            AssignmentScratch.of(config),
            AssignmentScratch.of(config, config.num_streams),
            PrecodingScratch.of(config),
        )

    def for_thread(self) -> Self:
        """Return the same batch with scratch of its own."""
        scratch = self._fields[self._fields.index("channel") :]
        return self._replace(**{name: isolated(getattr(self, name)) for name in scratch})

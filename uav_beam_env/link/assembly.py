"""The arrays that every stage gets as `link`, and the stages that a configuration calls for."""

from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel.codebook import Codebook
from uav_beam_env.channel.path_loss import FirstFrame
from uav_beam_env.channel.paths import PropagationModel, World
from uav_beam_env.channel.source import Source
from uav_beam_env.compiled.bundles import Packed
from uav_beam_env.compiled.jit import Stage
from uav_beam_env.compiled.programs import WithState
from uav_beam_env.compiled.threads import isolated
from uav_beam_env.config.model import Config
from uav_beam_env.link import episode
from uav_beam_env.link.accounting import bits_by_entries
from uav_beam_env.link.constants import LinkConstants
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.payload.pilots import PilotQuantiser
from uav_beam_env.link.payload.precoding import PrecodingScratch, subband_centres
from uav_beam_env.link.search.assignment import AssignmentScratch
from uav_beam_env.link.search.coarse import CoarseModel
from uav_beam_env.link.search.refinement import Levels, SearchScratch
from uav_beam_env.link.search.utility import UtilityModel, UtilityScratch
from uav_beam_env.link.sounding import probes
from uav_beam_env.link.sounding.report import MeasuredBeams, Quantiser, ReportBuffers, quantise
from uav_beam_env.link.sounding.scheduler import SchedulerModel
from uav_beam_env.link.sounding.statistics import ConflictModel
from uav_beam_env.link.state import ChannelScratch, Clocks, Pilots, Sweeps
from uav_beam_env.link.timeline import Timeline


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
    def of(cls, config: Config, source: Source, batch: int) -> Self:
        """Allocate a batch."""
        levels, propagation = Levels.of(config), PropagationModel.of(config).allocate(batch)
        return cls(
            Timeline.of(config),
            Codebook.of(config),
            Quantiser.of(config),
            SchedulerModel.of(config),
            ConflictModel.of(config),
            levels,
            CoarseModel.of(config),
            UtilityModel.of(config),
            PilotQuantiser.of(config),
            subband_centres(config),
            bits_by_entries(config),
            np.ones(1, np.bool_),
            LinkConstants.of(config).allocate(batch),
            World.of(config, source.allocate(batch), source.num_paths, propagation),
            Clocks.empty(batch, config),
            Sweeps.empty(batch, config),
            ReportBuffers.empty(batch, config),
            Pilots.empty(batch, config),
            Outcome.blank(batch, config),
            np.zeros(batch, np.int64),
            np.zeros((batch, config.num_streams), np.int64),
            np.zeros((batch, levels.promoted.max(), config.num_rf_chains), np.int64),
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

    def frame_state(self) -> list[np.ndarray]:
        """Return the arrays that sweeping and transmitting may change within a frame."""
        changing = (self.clocks, self.sweeps, self.reports, self.pilots, self.out)
        return [array for part in changing for array in part] + [self.assigned_beams]

    def nbytes(self) -> int:
        """Return the size of the batch's state."""
        arrays = (*self.world.scenes, *self.world.users, self.shortlists, *self.frame_state())
        return sum(getattr(array, "nbytes", 0) for array in arrays)


def starting_stages(config: Config) -> list[Stage]:
    """Return the stages that a new topology needs before its first frame."""
    stages = [episode.start_episode]
    if config.num_subcarriers > 1:
        stages.append(episode.start_delays)
    if config.users_move:
        stages.append(episode.start_users)
    return stages


def propagation_stages(config: Config, world: World) -> list[Stage | WithState]:
    """Return the stages that change the paths' amplitudes at the start of each frame."""
    stages: list[Stage | WithState] = []
    if config.update_path_loss:
        stages.append(WithState(episode.update_path_loss, Packed(FirstFrame.of(world.scenes))))
    if config.has_blockage:
        stages.append(episode.block_paths)
    return stages


def sounding_stages(config: Config) -> list[Stage]:
    """Return the stages that lead from a planned sweep to its report."""
    sweep = probes.sweep
    if config.task == "refinement" and config.array_rows == 1 and not config.sweep_noise:
        sweep = probes.sweep_near_paths
    return [probes.sample_channel, sweep, quantise]

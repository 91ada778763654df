"""One episode of the downlink: the methods that a subclass may override, and a frame's steps."""

from typing import Any, NamedTuple, Self

import numpy as np

from uav_beam_env.channel.codebook import round_phases
from uav_beam_env.config.model import Config
from uav_beam_env.link import costs
from uav_beam_env.link.knowledge import checked_users
from uav_beam_env.link.payload.precoders import digital_precoder
from uav_beam_env.reference import antennas, checks, matching, payload, search, sounding
from uav_beam_env.reference.draws import Purpose, uniform, within
from uav_beam_env.reference.motion import SensedMotion, StraightFlight, sensed_motion
from uav_beam_env.reference.scene import (
    Paths,
    RandomScene,
    RecordedFlight,
    Scene,
    TracedScene,
    blocked_users,
)
from uav_beam_env.reference.sounding import BeamReport


class Pilots(NamedTuple):
    """An estimate of the effective channel: that of a frame's last block and middle subband."""

    estimate: np.ndarray  # (S, N_RF)
    users: np.ndarray  # (S,) the UEs of its rows
    beams: np.ndarray  # (N_RF,) the codewords of its columns
    time_s: float  # when the channel was measured, from the start of the episode


class LinkModel:
    """The UAV, its UEs and what passes between them. `ReferenceEnv` inherits all of this.

    A step gives an attribute a new value and never edits an array, so a frame that was only tried
    out is undone by putting the old values back.

    Attributes:
        scenario: the settings of this episode, with ranges replaced by their draws.
        key: the number from which the topology and all its noise are drawn.
        scene: the flight `scene.uav`, and the UEs' starting positions `scene.users`, (K, 3).
        frame: the number of the current frame, from 0.
        blocked: (K,) whose direct path is blocked in the current frame.
        delay_s: the feedback delay tau_fb.
        codewords: (N_t, M) the answer of `codebook`, with its phases rounded.
        receive_beams: (K,) each UE's present beam; empty if UEs have one antenna.
        reports: the last `BeamReport` that has arrived from each UE.
        scheduled: (S,) the UEs to serve, ascending.
        average_rates: (K,) the scheduler's average of each UE's net rate, bps/Hz.
        pilots: the last estimate of the effective channel, from the first payload on.
    """

    used_built_in_paths = False

    # The methods to override.

    def paths(self, t: float) -> Paths:
        """Return the propagation paths to all UEs, `t` seconds into the episode.

        It is called several times in a frame, at times that depend on the policy. For random
        numbers that are the same in every call, use `np.random.default_rng(self.key)`.
        """
        self.used_built_in_paths = True
        paths = self.scene.paths(t, self.time(0) if self.scenario.update_path_loss else 0)
        hit = self.scene.direct & self.blocked[:, None]
        losses = np.where(hit, 10 ** (-self.scenario.blockage_loss_db / 20), 1)
        return paths._replace(gains=losses * paths.gains)

    def codebook(self) -> np.ndarray:
        """Return the M codewords as the unit-norm columns of an (N_t, M) matrix."""
        if self.scenario.codebook != "dft":
            return self.scenario.codebook.load()
        return antennas.dft_codebook(self.scenario)

    def report(self, measured: np.ndarray, probed: np.ndarray) -> BeamReport:
        """Return what the UEs report, given their measurements (K, n) of the probed beams (n,)."""
        gains = self.paths(self.sweep_time_s).large_scale_gains
        return sounding.compact_report(self.scenario, measured, probed, np.asarray(gains))

    def scheduler(self, report: BeamReport, average_rates: np.ndarray) -> np.ndarray:
        """Return the S = min(K, N_RF) UEs to serve, given all reports and the averages (K,)."""
        return sounding.proportional_fair(self.scenario, report, average_rates)

    def precoder(self, estimate: np.ndarray, analog: np.ndarray) -> np.ndarray:
        """Return the digital precoder F_BB, shape (N_RF, S). Its power is normalised afterwards.

        `estimate` (S, N_RF) is the pilots' estimate of H^H F_RF, and `analog` (N_t, N_RF) is F_RF.
        """
        noise = sounding.noise_power(self.scenario)
        if self.scenario.precoder == "rzf":
            return payload.rzf_precoder(estimate, noise)
        return digital_precoder(self.scenario, estimate[None], np.array([noise]))[0]

    def flops(self, level: int) -> float:
        """Return the FLOPs of a frame at a level. Schemes without levels pay level 0's and more."""
        return costs.level_flops(self.scenario, level)

    def utility(self, subset: search.Subset, level: int) -> float:
        """Return what the search expects of a promoted subset of beams. The highest is served.

        The paper's prediction assumes regularised zero-forcing, whatever `precoder` does.
        """
        report, analog = self.reports.of(self.scheduled), self.codewords[:, subset]
        return search.predicted_utility(
            self.scenario, report, subset, self.correlation(level), analog
        )

    # The steps of an episode, in their order.

    def episode(self, engine: Any, row: int) -> Self:
        """Start the episode of one of an engine's rows in this model, and return the model."""
        self.start_episode(engine.episode_config(row), int(engine.clocks.keys[row]), engine.source)
        return self

    def start_episode(self, scenario: Config, key: int, source: Any) -> None:
        """Draw a topology. `source` holds the data of a flight log or a trace."""
        self.scenario, self.key, self.frame = scenario, key, 0
        self.scene, self.timeline = _draw_scene(scenario, key, source), costs.Timeline.of(scenario)
        delay_draw = uniform(key, Purpose.MOBILITY, 0, 2)[1]
        self.delay_s = within(scenario.feedback_delay_ms, delay_draw) * 1e-3
        self.blocked = blocked_users(scenario, key, 0, np.zeros(scenario.num_users, bool))
        codewords = checks.checked_codebook(scenario, self.codebook())
        self.codewords = round_phases(codewords, scenario.phase_shifter_bits)
        self.receive_beams = np.zeros(scenario.num_users * (scenario.ue_antennas > 1), int)
        self.average_rates = np.full(scenario.num_users, scenario.pf_initial_rate)

    def time(self, instant: float) -> float:
        """Return the time since the episode's start of an instant in the current frame."""
        return self.frame * self.scenario.frame_ms * 1e-3 + instant

    def channel_at(self, t: float, offset_hz: float = 0.0, receiving: Any = None) -> np.ndarray:
        """Return the true channels h_k (K, N_t) at a time, and at an offset from the carrier.

        UEs with several antennas listen on the beams `receiving`, by default their present ones.
        """
        config, paths = self.scenario, checks.checked_paths(self.scenario, self.paths(t))
        if paths.arrivals is not None:
            beams = self.receive_beams if receiving is None else receiving
            axes = antennas.user_axes(config, self.key, t)
            gains = antennas.receive_gains(config, paths.arrivals, axes, beams)
            paths = paths._replace(gains=paths.gains * gains)
        return antennas.channel_vectors(config, paths, self.scene.uav.axes(t), offset_hz)

    def best_receive_beams(self, t: float, sent: Any, combine: Any) -> np.ndarray:
        """Return each UE's beam (K,) with the most power, which is `combine` of the codewords'."""
        powers = [
            combine(np.abs(self.channel_at(t, 0.0, beam).conj() @ self.codewords[:, sent]) ** 2, 1)
            for beam in range(self.scenario.ue_beams)
        ]
        return sounding.best_first(np.transpose(powers))[:, 0]

    def train_receivers(self, beams: search.Subset, instant: float, frame: int) -> np.ndarray:
        """Return the UEs' beams for a payload. They try all, if `frame` is one of training."""
        if not costs.training_time(self.timeline, frame):
            return self.receive_beams
        return self.best_receive_beams(self.pilot_time(self.time(instant)), beams, np.sum)

    def motion_at(self, t: float) -> SensedMotion:
        """Return what the UAV is told of its own motion at a time of the episode."""
        return sensed_motion(self.scenario, self.scene.uav, self.key, self.frame, t)

    def sweep(self, probed: np.ndarray) -> None:
        """Probe some codewords and collect the reports. If one is lost, that UE's last stands."""
        config = self.scenario
        self.probed, self.sweep_frame = probed, self.frame
        self.sweep_time_s = self.time(len(probed) * self.timeline.probe / 2)  # Its middle.
        self.sweep_motion = self.motion_at(self.sweep_time_s)
        if config.ue_antennas > 1 and (self.frame == 0 or config.ue_training == "exhaustive"):
            self.receive_beams = self.best_receive_beams(self.sweep_time_s, probed, np.max)
        channels = self.channel_at(self.sweep_time_s)
        measured = sounding.beam_responses(channels, self.codewords[:, probed])
        if config.sweep_noise:
            measured += sounding.sweep_noise(config, self.key, self.frame)[:, probed]
        reports = checks.checked_report(config, self.report(measured, probed))
        self.lost = sounding.lost_reports(config, self.key, self.frame)
        if self.lost.any():
            pairs = zip(self.reports, reports, strict=True)
            reports = BeamReport(*(np.where(self.lost[:, None], old, new) for old, new in pairs))
        self.reports: BeamReport = reports

    def schedule_users(self) -> None:
        """Pick the UEs to serve."""
        users = self.scheduler(self.reports, self.average_rates.copy())
        self.scheduled = checked_users(self.scenario, users)

    def level_flops(self, level: int) -> float:
        """Return the checked answer of `flops`."""
        return checks.checked_flops(self.flops(level))

    def correlation(self, level: int) -> float:
        """Return the correlation that the UAV predicts between its sweep and a level's payload."""
        age_s = costs.total_delay(
            self.timeline,
            self.delay_s,
            self.level_flops(level),
            self.scenario.num_beams,
            self.frame,
        )
        return search.predicted_correlation(self.scenario, self.sweep_motion.speed, age_s)

    def refined_beams(self, level: int) -> search.Subset:
        """Return a level's beams: greedy, or the best of its promoted subsets (41), (51)."""
        config, report = self.scenario, self.reports.of(self.scheduled)
        if level == 0:
            return search.greedy_beams(config, report)
        self.promoted = subsets = search.promoted_subsets(
            config, report, level, self.correlation(level)
        )
        utilities = np.array([self.utility(subset, level) for subset in subsets])
        checks.checked_array("The answers of utility()", utilities, (len(subsets),), "iuf")
        return subsets[sounding.best_first(utilities)[0]]

    def selected_beams(self, selector: str) -> tuple[search.Subset, float]:
        """Return the beams and the FLOPs of a built-in selector. Without a sweep its beams stay."""
        report, flops = self.reports.of(self.scheduled), 0.0
        if selector == "gs":
            return search.greedy_beams(self.scenario, report), flops
        if self.probes() and selector == "matching":
            self.assigned, flops = matching.matched_beams(report)
        elif self.probes():
            averages = self.average_rates[self.scheduled]
            self.assigned, flops = matching.sequential_beams(report, averages)
        return self.completed(self.assigned), flops

    def completed(self, wanted: Any) -> search.Subset:
        """Return N_RF distinct beams: the wanted ones, and the best spare ones for free chains."""
        spare = search.spare_beams(self.scenario, self.reports.of(self.scheduled))
        return search.complete(wanted, spare)

    def probes(self) -> int:
        """Return how many codewords have been swept in the current frame."""
        return len(self.probed) if self.sweep_frame == self.frame else 0

    def transmit_instant(self, flops: float) -> float:
        """Return when in the frame the payload starts, after its probes and some FLOPs."""
        return costs.transmit_instant(self.timeline, self.delay_s, flops, self.probes(), self.frame)

    def pilot_time(self, t: float) -> float:
        """Return when the pilots measure the channel for a payload that is sent at time `t`."""
        return max(t - self.scenario.csi_age_us * 1e-6, 0.0)

    def estimate_channel(
        self, analog: np.ndarray, t: float, block: int, subband: int, receiving: Any = None
    ) -> np.ndarray:
        """Return the pilots' estimate (S, N_RF) of the effective channel, for a payload at `t`."""
        config, offset_hz = self.scenario, antennas.subband_offsets_hz(self.scenario)[subband]
        channels = self.channel_at(self.pilot_time(t), offset_hz, receiving)[self.scheduled]
        error = payload.pilot_error(config, self.key, self.frame, block, subband)
        estimate = payload.effective_channel(channels, analog) + error
        if config.quantise_pilots:
            gains = np.asarray(self.paths(t).large_scale_gains)[self.scheduled]
            return payload.quantised_estimate(config, estimate, gains)
        return estimate

    def checked_precoder(self, estimate: np.ndarray, analog: np.ndarray) -> np.ndarray:
        """Return the checked answer of `precoder`."""
        answer = self.precoder(estimate.copy(), analog.copy())
        return checks.checked_array("The answer of precoder()", answer, estimate.T.shape)

    def transmit(self, beams: search.Subset, instant: float, receiving: Any = None) -> np.ndarray:
        """Send the pilots and the payload through some beams. Return the scheduled UEs' SINRs.

        Each block of the payload and each subband has its own pilots and its own precoder. The
        paper has one block and one subband.
        """
        config, users = self.scenario, self.scheduled
        analog = payload.analog_precoder(self.codewords, beams)
        sinrs = []
        for block in range(config.payload_blocks):
            t = self.time(costs.block_instant(self.timeline, instant, block))
            for subband, offset_hz in enumerate(antennas.subband_offsets_hz(config)):
                estimate = self.estimate_channel(analog, t, block, subband, receiving)
                digital = self.checked_precoder(estimate, analog)
                if config.power_allocation == "equal":
                    digital = payload.equalise_power(digital, analog)
                else:
                    digital = payload.normalise_power(digital, analog)
                channels = self.channel_at(t, offset_hz, receiving)[users]
                streams = payload.stream_matrix(
                    payload.effective_channel(channels, analog), digital
                )
                sinrs.append(payload.sinr(streams, sounding.noise_power(config)))
                if subband == config.num_subcarriers // 2:
                    self.pilots = Pilots(estimate, users, np.array(beams), self.pilot_time(t))
        return payload.effective_sinr(np.array(sinrs))

    def next_frame(self, rates: np.ndarray) -> None:
        """Add a frame's rates to the scheduler's averages, and go on to the next frame."""
        config, self.frame = self.scenario, self.frame + 1
        self.average_rates = sounding.updated_average_rates(config, self.average_rates, rates)
        self.blocked = blocked_users(config, self.key, self.frame, self.blocked)


def _draw_scene(config: Config, key: int, source: Any) -> Scene:
    if config.trace is not None:
        return TracedScene(config, key, source)
    if config.flight is not None:
        return RandomScene(config, key, RecordedFlight(source, key))
    start = np.array([0, 0, config.altitude_m])
    return RandomScene(config, key, StraightFlight(config, key, start))

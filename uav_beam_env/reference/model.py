"""One episode of the downlink: the methods that a subclass may override, and a frame's steps."""

from typing import Any

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.reference import antennas, checks, costs, payload, search, sounding
from uav_beam_env.reference.draws import Purpose, uniform, within
from uav_beam_env.reference.frames import Decision, Outcome, Pilots
from uav_beam_env.reference.motion import StraightFlight
from uav_beam_env.reference.scene import Paths, RandomScene, Scene, blocked_users
from uav_beam_env.reference.sensors import SensedMotion, sensed_motion
from uav_beam_env.reference.sounding import BeamReport


class LinkModel:
    """The UAV, its UEs and what passes between them. `ReferenceEnv` inherits all of this.

    A step gives an attribute a new value and never edits an array, so a shallow copy of the model
    can try out a frame without changing the original.

    Attributes:
        scenario: the settings of this episode, with ranges replaced by their draws.
        key: the number from which the topology and all its noise are drawn.
        scene: the flight `scene.uav`, and the UEs' starting positions `scene.users`, (K, 3).
        frame: the number of the current frame, from 0.
        blocked: (K,) whose direct path is blocked in the current frame.
        delay_s: the feedback delay tau_fb.
        codewords: (N_t, M) the answer of `codebook`.
        reports: the last `BeamReport` that has arrived from each UE.
        scheduled: (S,) the UEs to serve, ascending.
        average_rates: (K,) the scheduler's average of each UE's net rate, bps/Hz.
        pilots: the last estimate of the effective channel, or None.
    """

    # The methods to override.

    def paths(self, t: float) -> Paths:
        """Return the propagation paths to all UEs, `t` seconds into the episode.

        It is called several times in a frame, at times that depend on the policy. For random
        numbers that are the same in every call, use `np.random.default_rng(self.key)`.
        """
        paths = self.scene.paths(t, self.time(0) if self.scenario.update_path_loss else 0)
        hit = self.scene.direct & self.blocked[:, None]
        losses = np.where(hit, 10 ** (-self.scenario.blockage_loss_db / 20), 1)
        return paths._replace(gains=losses * paths.gains)

    def codebook(self) -> np.ndarray:
        """Return the M codewords as the unit-norm columns of an (N_t, M) matrix."""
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
        return payload.rzf_precoder(estimate, sounding.noise_power(self.scenario))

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

    def start_episode(self, scenario: Config, key: int, source: Any) -> None:
        """Draw a topology, and sweep all beams in its first frame. `source` is a file's data."""
        self.scenario, self.key, self.frame = scenario, key, 0
        self.scene = _draw_scene(scenario, key, source)
        delay_draw = uniform(key, Purpose.MOBILITY, 0, 2)[1]
        self.delay_s = within(scenario.feedback_delay_ms, delay_draw) * 1e-3
        self.blocked = blocked_users(scenario, key, 0, np.zeros(scenario.num_users, bool))
        self.codewords = checks.checked_codebook(scenario, self.codebook())
        self.average_rates = np.full(scenario.num_users, scenario.pf_initial_rate)
        self.last_sinr = np.zeros(scenario.num_users)
        self.pilots: Pilots | None = None
        self.sweep(np.arange(scenario.num_beams))
        self.schedule_users()

    def time(self, instant: float) -> float:
        """Return the time since the episode's start of an instant in the current frame."""
        return self.frame * self.scenario.frame_ms * 1e-3 + instant

    def channel_at(self, t: float, offset_hz: float = 0.0) -> np.ndarray:
        """Return the true channels h_k (K, N_t) at a time, and at an offset from the carrier."""
        paths = checks.checked_paths(self.scenario, self.paths(t))
        return antennas.channel_vectors(self.scenario, paths, self.scene.uav.axes(t), offset_hz)

    def motion_at(self, t: float) -> SensedMotion:
        """Return what the UAV is told of its own motion at a time of the episode."""
        return sensed_motion(self.scenario, self.scene.uav, self.key, self.frame, t)

    def sweep(self, probed: np.ndarray) -> None:
        """Probe some codewords and collect the reports. If one is lost, that UE's last stands."""
        config = self.scenario
        self.probed, self.sweep_frame = probed, self.frame
        self.sweep_time_s = self.time(costs.sweep_instant(config, len(probed)))
        self.sweep_motion = self.motion_at(self.sweep_time_s)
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
        self.scheduled = checks.checked_users(self.scenario, users)

    def level_flops(self, level: int) -> float:
        """Return the checked answer of `flops`."""
        return checks.checked_flops(self.flops(level))

    def correlation(self, level: int) -> float:
        """Return the correlation that the UAV predicts between its sweep and a level's payload."""
        age_s = costs.total_delay(self.scenario, self.delay_s, self.level_flops(level))
        return search.predicted_correlation(self.scenario, self.sweep_motion.speed, age_s)

    def refined_beams(self, level: int) -> search.Subset:
        """Return a level's beams: greedy, or the best of its promoted subsets (41), (51)."""
        config, report = self.scenario, self.reports.of(self.scheduled)
        if level == 0:
            return search.greedy_beams(config, report)
        subsets = search.promoted_subsets(config, report, level, self.correlation(level))
        utilities = np.array([self.utility(subset, level) for subset in subsets])
        checks.checked_array("The answers of utility()", utilities, (len(subsets),), "iuf")
        return subsets[sounding.best_first(utilities)[0]]

    def completed(self, wanted: Any) -> search.Subset:
        """Return N_RF distinct beams: the wanted ones, and the best spare ones for free chains."""
        spare = search.spare_beams(self.scenario, self.reports.of(self.scheduled))
        return search.complete(wanted, spare)

    def probes(self) -> int:
        """Return how many codewords have been swept in the current frame."""
        return len(self.probed) if self.sweep_frame == self.frame else 0

    def decision(self, beams: search.Subset, flops: float, report_bits: int) -> Decision:
        """Return the decision for some beams, with the instant that its probes and FLOPs allow."""
        instant = costs.transmit_instant(self.scenario, self.probes(), self.delay_s, flops)
        bits = costs.feedback_bits(self.scenario, report_bits)
        return Decision(beams, instant, flops, bits, self.probes())

    def pilot_time(self, t: float) -> float:
        """Return when the pilots measure the channel for a payload that is sent at time `t`."""
        return max(t - self.scenario.csi_age_us * 1e-6, 0.0)

    def estimate_channel(
        self, analog: np.ndarray, t: float, block: int, subband: int
    ) -> np.ndarray:
        """Return the pilots' estimate (S, N_RF) of the effective channel, for a payload at `t`."""
        config, offset_hz = self.scenario, antennas.subband_offsets_hz(self.scenario)[subband]
        channels = self.channel_at(self.pilot_time(t), offset_hz)[self.scheduled]
        error = payload.pilot_error(config, self.key, self.frame, block, subband)
        estimate = payload.effective_channel(channels, analog) + error
        if config.quantise_pilots:
            gains = np.asarray(self.paths(t).large_scale_gains)[self.scheduled]
            return payload.quantised_estimate(config, estimate, gains)
        return estimate

    def transmit(self, decision: Decision) -> Outcome:
        """Send the pilots and the payload through the decided beams, and return the outcome.

        Each block of the payload and each subband has its own pilots and its own precoder. The
        paper has one block and one subband.
        """
        config, users = self.scenario, self.scheduled
        analog = payload.analog_precoder(self.codewords, decision.beams)
        sinrs = []
        for block, instant in enumerate(costs.block_instants(config, decision.instant)):
            t = self.time(instant)
            for subband, offset_hz in enumerate(antennas.subband_offsets_hz(config)):
                estimate = self.estimate_channel(analog, t, block, subband)
                answer = self.precoder(estimate.copy(), analog.copy())
                digital = checks.checked_array("The answer of precoder()", answer, estimate.T.shape)
                effective = payload.effective_channel(self.channel_at(t, offset_hz)[users], analog)
                streams = payload.stream_matrix(effective, payload.normalise_power(digital, analog))
                sinrs.append(payload.sinr(streams, sounding.noise_power(config)))
                if subband == config.num_subcarriers // 2:
                    pilots = Pilots(estimate, users, np.array(decision.beams), self.pilot_time(t))
        self.pilots, received_power = pilots, (np.abs(pilots.estimate) ** 2).sum(axis=1)
        return self.outcome(decision, payload.effective_sinr(np.array(sinrs)), received_power)

    def outcome(self, decision: Decision, sinrs: np.ndarray, received_power: np.ndarray) -> Outcome:
        """Return the rates and the outage that the scheduled UEs' SINRs (S,) give."""
        config = self.scenario
        raw_rates = payload.spectral_efficiency(sinrs)
        if config.max_se_per_user is not None:
            raw_rates = np.minimum(raw_rates, config.max_se_per_user)
        fraction = costs.payload_fraction(config, decision.instant)
        per_user = np.zeros((3, config.num_users))
        per_user[:, self.scheduled] = sinrs, payload.net_rates(raw_rates, fraction), received_power
        return Outcome(
            decision,
            scheduled=np.isin(np.arange(config.num_users), self.scheduled),
            sinr=per_user[0],
            rates=per_user[1],
            received_power=per_user[2],
            raw_se=float(raw_rates.sum()),
            payload_fraction=fraction,
            outage=payload.is_outage(config, sinrs),
            overrun=decision.instant > config.frame_ms * 1e-3,
        )

    def beam_losses_db(self, decision: Decision) -> np.ndarray:
        """Return how far each scheduled UE's best serving beam falls short of its best, (S,) (37).

        This is a metric, which reads the true channel at the start of the payload.
        """
        channels = self.channel_at(self.time(decision.instant))[self.scheduled]
        gains = np.abs(sounding.beam_responses(channels, self.codewords)) ** 2
        return payload.beam_losses_db(gains, decision.beams)

    def next_frame(self, outcome: Outcome) -> None:
        """Add a frame's rates to the scheduler's averages, and go on to the next frame."""
        config, self.frame = self.scenario, self.frame + 1
        self.average_rates = sounding.updated_average_rates(
            config, self.average_rates, outcome.rates
        )
        self.last_sinr = np.zeros(config.num_users) if outcome.overrun else outcome.sinr
        self.blocked = blocked_users(config, self.key, self.frame, self.blocked)


def _draw_scene(config: Config, key: int, source: Any) -> Scene:
    if source is None:
        start = np.array([0, 0, config.altitude_m])
        return RandomScene(config, key, StraightFlight(config, key, start))
    # The file readers import Numba, although they compile nothing.
    from uav_beam_env.reference.recorded import RecordedFlight, TracedScene

    if config.flight is not None:
        return RandomScene(config, key, RecordedFlight(source, key))
    return TracedScene(config, key, source)

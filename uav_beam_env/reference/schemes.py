"""The paper's benchmark schemes other than the rules of `levels.py`.

Like the paper's task, each has a full sweep in every frame.
"""

from itertools import product
from typing import Any

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.reference import antennas, costs, payload, search
from uav_beam_env.reference.draws import Purpose, complex_normal
from uav_beam_env.reference.frames import Decision, Outcome
from uav_beam_env.reference.model import LinkModel
from uav_beam_env.reference.sounding import noise_power, quantise_amplitudes, quantise_phases
from uav_beam_env.reference.tasks.refinement import Refinement


def best_realised(outcomes: list[Outcome]) -> Outcome:
    """Return the first outcome with the highest net rate. No report could tell it: bits are NaN."""
    best = max(outcomes, key=lambda outcome: outcome.net_se)
    return best._replace(decision=best.decision._replace(feedback_bits=np.nan))


class IndexOnly(Refinement):
    """Greedy sector beamforming (GS) as the paper charges it: each UE reports one index."""

    def decide(self, model: LinkModel, action: Any) -> Decision:
        bits = costs.feedback_bits(model.scenario, costs.index_bits(model.scenario))
        return super().decide(model, action)._replace(feedback_bits=bits)


class LevelOracle(Refinement):
    """Oracle-L, which is noncausal: it tries all four levels, and keeps the best."""

    def play(self, model: LinkModel, action: Any) -> Outcome:
        return best_realised([model.transmit(self.decide(model, level)) for level in range(4)])


class CandidateOracle(Refinement):
    """Oracle-C, which is noncausal: it tries level 3's promoted subsets, at level 0's cost."""

    def play(self, model: LinkModel, action: Any) -> Outcome:
        config, report = model.scenario, model.reports.of(model.scheduled)
        subsets = search.promoted_subsets(config, report, 3, model.correlation(3))
        cost = model.decision((), model.level_flops(0), 0)
        cost = cost._replace(candidates=costs.promoted_count(config, 3))
        return best_realised([model.transmit(cost._replace(beams=beams)) for beams in subsets])


class _FullChannelScheme(Refinement):
    """A scheme whose UEs report their whole channel vectors."""

    def __init__(self, model: LinkModel) -> None:
        self.last_reports: dict[Any, np.ndarray] = {}

    def received(self, model: LinkModel, part: Any, channels: np.ndarray) -> np.ndarray:
        """Return the scheduled UEs' h^H (S, N_t). A UE whose report is lost keeps its last."""
        config = model.scenario
        if config.quantise_pilots:  # One antenna has 1 / N_t of a beam's gain.
            gains = model.paths(model.sweep_time_s).large_scale_gains / config.num_antennas
            sizes = quantise_amplitudes(config, np.abs(channels), gains, config.amplitude_bits)
            channels = sizes * np.exp(1j * quantise_phases(np.angle(channels), config.phase_bits))
        earlier = self.last_reports.get(part, channels)
        self.last_reports[part] = np.where(model.lost[:, None], earlier, channels)
        return self.last_reports[part][model.scheduled].conj()


class FullyDigital(_FullChannelScheme):
    """FD-RZF: regularised zero-forcing with an RF chain for each antenna, and no pilot error."""

    def play(self, model: LinkModel, action: Any) -> Outcome:
        config, noise = model.scenario, noise_power(model.scenario)
        decision = model.decision((-1,) * config.num_rf_chains, costs.digital_flops(config), 0)
        instants = costs.block_instants(config, decision.instant)
        sinrs: list[np.ndarray] = []
        for instant, offset_hz in product(instants, antennas.subband_offsets_hz(config)):
            t = model.time(instant)
            known = model.channel_at(model.pilot_time(t), offset_hz)
            digital = payload.rzf_precoder(self.received(model, len(sinrs), known), noise)
            digital = payload.normalise_power(digital, np.eye(config.num_antennas))
            channels = model.channel_at(t, offset_hz)[model.scheduled]
            sinrs.append(payload.sinr(channels.conj() @ digital, noise))
        decision = decision._replace(feedback_bits=len(sinrs) * costs.full_channel_bits(config))
        no_pilots = np.zeros(config.num_streams)
        return model.outcome(decision, payload.effective_sinr(np.array(sinrs)), no_pilots)


def matching_pursuit(target: np.ndarray, codewords: np.ndarray, count: int) -> search.Subset:
    """Return the codewords (N_t, M) that orthogonal matching pursuit picks for a precoder (N_t, S).

    Each round takes the codeword that correlates best with what the earlier ones cannot represent.
    """
    chosen: list[int] = []
    residual = target
    for _ in range(count):
        correlations = np.linalg.norm(codewords.conj().T @ residual, axis=1)
        correlations[chosen] = -1
        chosen.append(int(correlations.argmax()))
        analog = codewords[:, chosen]
        residual = target - analog @ np.linalg.lstsq(analog, target, rcond=None)[0]
    return tuple(sorted(chosen))


class MatchingPursuit(_FullChannelScheme):
    """OMP-RZF: the codewords that best approximate the fully digital precoder of the sweep."""

    def decide(self, model: LinkModel, action: Any) -> Decision:
        config, noise = model.scenario, noise_power(model.scenario)
        channels = model.channel_at(model.sweep_time_s)
        if config.sweep_noise:
            error = complex_normal(model.key, Purpose.POLICY, model.frame, *channels.shape)
            channels = channels + np.sqrt(noise / config.pilot_boost) * error
        target = payload.rzf_precoder(self.received(model, "sweep", channels), noise)
        beams = matching_pursuit(target, model.codewords, config.num_rf_chains)
        decision = model.decision(beams, model.level_flops(0) + costs.pursuit_flops(config), 0)

        # The whole vectors stand in for the first estimate of the effective channel.
        later_estimates = 1 - 1 / (config.payload_blocks * config.num_subcarriers)
        bits = costs.full_channel_bits(config) + round(later_estimates * decision.feedback_bits)
        return decision._replace(feedback_bits=bits)


class _DirectionFilter:
    """A constant-velocity Kalman filter of one UE's direction cosine, on one axis of the array."""

    def __init__(self, config: Config, codewords: int, cosine: float) -> None:
        step = config.frame_ms * 1e-3
        self.variance = (2 / codewords) ** 2 / 12  # Of a cosine that is rounded to a codeword.
        self.state, self.covariance = np.array([cosine, 0.0]), np.diag([self.variance, 1.0])
        self.transition = np.array([[1, step], [0, 1]])
        white_acceleration = np.array([[step**3 / 3, step**2 / 2], [step**2 / 2, step]])
        self.process_noise = config.kalman_acceleration_density * white_acceleration

    def predict(self) -> None:
        self.state = self.transition @ self.state
        self.covariance = self.transition @ self.covariance @ self.transition.T + self.process_noise

    def update(self, cosine: float) -> None:
        gain = self.covariance[:, 0] / (self.covariance[0, 0] + self.variance)
        self.state = self.state + gain * (cosine - self.state[0])
        self.covariance = self.covariance - np.outer(gain, self.covariance[0])


class KalmanTracker(Refinement):
    """KF-BT: each UE gets the codeword nearest to where its filter expects it in the payload."""

    def __init__(self, model: LinkModel) -> None:
        config, shape = model.scenario, antennas.codebook_shape(model.scenario)
        cosines = antennas.beam_cosines(config, model.reports.beams[:, 0])
        self.filters = [
            [_DirectionFilter(config, *axis) for axis in zip(shape, user, strict=True)]
            for user in cosines
        ]

    def begin_frame(self, model: LinkModel) -> None:
        super().begin_frame(model)
        cosines = antennas.beam_cosines(model.scenario, model.reports.beams[:, 0])
        for user, axis in np.ndindex(cosines.shape):
            self.filters[user][axis].predict()
            if not model.lost[user]:
                self.filters[user][axis].update(cosines.item(user, axis))

    def decide(self, model: LinkModel, action: Any) -> Decision:
        config, shape = model.scenario, antennas.codebook_shape(model.scenario)
        axes = 1 if config.array_rows == 1 else 2
        flops = model.level_flops(0) + 40 * config.num_users * axes
        decision = model.decision((), flops, costs.index_bits(config))
        payload_time_s = model.time(costs.block_instants(config, decision.instant).mean())
        ahead = [1, payload_time_s - model.sweep_time_s]
        cosines = np.array([[f.state @ ahead for f in self.filters[k]] for k in model.scheduled])
        indices = np.clip(np.floor((cosines + 1) * shape / 2), 0, shape - 1).astype(int)
        return decision._replace(beams=model.completed(indices @ [config.array_rows, 1]))

"""The schemes that are told whole channel vectors: fully digital RZF, and analog beamformers.

Those vectors are their report. Under `report_loss` a UE's last one stands, and under
`quantise_pilots` each entry gets the `amplitude_bits` and `phase_bits` that it is charged. All of
this is batched NumPy, on the true channels that either engine gives.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from uav_beam_env.channel.codebook import round_phases
from uav_beam_env.compiled.draws import MORE_PILOTS, PILOTS, POLICY, uniforms
from uav_beam_env.config.errors import InputError, blamed
from uav_beam_env.config.groups import MAX_BLOCKS, MAX_SUBBANDS
from uav_beam_env.config.model import Config
from uav_beam_env.link import costs
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.payload.precoders import (
    checked_weights,
    inner_products,
    product,
    rzf_of_vectors,
)
from uav_beam_env.link.payload.precoding import subband_centres
from uav_beam_env.link.sounding.report import Quantiser
from uav_beam_env.policies.base import Scheme, charged
from uav_beam_env.policies.interface import checked_flops

_MAX_KEPT_BYTES = 2**31


def _noise(simulator: Engine, kind: str, purpose: int, item: int, *shape: int) -> np.ndarray:
    """Return complex Gaussian noise (B, *shape), whose variance is the link's constant `kind`."""
    draws = uniforms(simulator.clocks.keys, purpose, item, 2 * shape[0] * shape[1])
    size, turn = np.moveaxis(draws.reshape(-1, *shape, 2), -1, 0)
    variance = simulator.constants[kind][:, None, None]
    return np.sqrt(-variance * np.log(size)) * np.exp(2j * np.pi * turn)


def _quantised(
    values: np.ndarray, gains: np.ndarray, config: Config, amplitude_bits: int, phase_bits: int
) -> np.ndarray:
    """Apply the beam report's kind of quantiser to (B, UEs, n), for large-scale gains (B, UEs)."""
    top = np.maximum(Quantiser.of(config).top * gains[..., None], 1e-100)
    step_db, turn = config.amplitude_range_db / (2**amplitude_bits - 1), 2 * np.pi / 2**phase_bits
    below_db = 10 * np.log10(top / np.maximum(np.abs(values) ** 2, 1e-200))
    below_db = step_db * np.rint(np.clip(below_db, 0, config.amplitude_range_db) / step_db)
    return (
        np.sqrt(top) * 10 ** (-below_db / 20) * np.exp(1j * turn * np.rint(np.angle(values) / turn))
    )


class _ChannelReports:
    """The channel vectors that the UAV is told. Each block and subband has reports of its own."""

    def __init__(self, simulator: Engine) -> None:
        self._simulator, self._may_be_lost = simulator, simulator.constants["report_loss"].any()
        self._last: dict[Any, np.ndarray] = {}

    def __call__(self, channels: np.ndarray, part: Any = None) -> np.ndarray:
        """Return the scheduled UEs' reports (B, S, N_t) of all UEs' channels (B, K, N_t)."""
        simulator, config = self._simulator, self._simulator.config
        if config.quantise_pilots:  # One antenna has 1 / N_t of a beam's gain.
            gains = simulator.large_scale_gains() / config.num_antennas
            channels = _quantised(channels, gains, config, config.amplitude_bits, config.phase_bits)
        if self._may_be_lost:
            if len(self._last) * channels.nbytes > _MAX_KEPT_BYTES:
                raise InputError(
                    "under report_loss it keeps the channel of every block and subband, which "
                    f"needs over {_MAX_KEPT_BYTES // 2**30} GiB. Lower num_subcarriers or "
                    "payload_blocks."
                )
            earlier = self._last.get(part, channels)
            self._last[part] = channels = np.where(
                simulator.sweeps.lost[..., None], earlier, channels
            )
        return _scheduled(simulator, channels)


def _scheduled(simulator: Engine, values: np.ndarray) -> np.ndarray:
    if simulator.config.num_users == simulator.config.num_streams:
        return values
    return values[simulator.rows[:, None], simulator.reports.scheduled]


def _transmit(
    simulator: Engine,
    flops: Any,
    precode: Callable[[np.ndarray, tuple[int, ...]], np.ndarray],
    analog: np.ndarray | None = None,
) -> Outcome:
    """Play a frame's payload through any analog beams (B, N_t, n), or through all antennas.

    `precode` gets all UEs' channels as the pilots of a block and a subband meet them, and that
    pair. It returns each stream's weights on the antennas, (B, S, N_t).
    """
    config, timeline, constants = simulator.config, simulator.timeline, simulator.constants
    simulator.check_horizon(float(np.max(flops)))
    instants, receiving = simulator.transmit_instants(flops), simulator.sweeps.receive_beams

    def measured(instant: np.ndarray, shift: Any, beams: Any) -> np.ndarray:
        first = -simulator.times(0.0)  # Nothing was measured before the episode.
        return simulator.user_channels(
            np.maximum(instant - constants["csi_age"], first), shift, beams
        )

    if costs.training_time(timeline, simulator.clocks.frames[0]):
        heard = (measured(instants, 0.0, beam).conj() for beam in range(config.ue_beams))
        powers = [np.linalg.norm(h if analog is None else h @ analog, axis=2) for h in heard]
        receiving = np.argmax(powers, axis=0)
    nats, centres = np.zeros(simulator.reports.scheduled.shape), subband_centres(config)
    for part in np.ndindex(timeline.blocks, len(centres)):
        start = costs.block_instant(timeline, instants, part[0])
        shift = centres[part[1]] * constants["relative_bandwidth"]
        channels = simulator.user_channels(start, shift, receiving)
        known = measured(start, shift, receiving) if constants["csi_age"].any() else channels
        nats += np.log1p(_sinrs(simulator, _scheduled(simulator, channels), precode(known, part)))
    outcome = _digital_outcome(simulator, nats / costs.payload_parts(config), instants)
    outcome.summary["flops"], outcome.receive_beams[:] = flops, receiving
    return outcome


def _sinrs(simulator: Engine, channels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the SINRs (B, S) when the streams' weights are scaled to a total power of S."""
    powers = np.maximum(np.vecdot(weights, weights).real, 1e-200)
    if simulator.config.power_allocation == "joint":
        powers = powers.mean(axis=1, keepdims=True)
    gains = np.abs(inner_products(channels, weights)) ** 2 / powers[:, None]
    interference = np.where(np.eye(gains.shape[1]), 0.0, gains).sum(axis=2)
    return gains.diagonal(0, 1, 2) / (interference + simulator.constants["noise"][:, None])


def _digital_outcome(simulator: Engine, nats: np.ndarray, instants: np.ndarray) -> Outcome:
    """Return the outcome in which each scheduled UE's mean `ln(1 + SINR)` is `nats` (B, S)."""
    outcome, constants, timeline = (
        simulator.blank_outcome(),
        simulator.constants,
        simulator.timeline,
    )
    served = (simulator.rows[:, None], simulator.reports.scheduled)
    rates = np.minimum(nats / np.log(2), constants["max_rate"][:, None])
    summary, payload = outcome.summary, costs.payload_fraction(timeline, instants)
    outcome.rates[served], outcome.scheduled[served] = payload[:, None] * rates, True
    outcome.sinr[served] = sinr = np.expm1(nats)
    outcome.beams[:] = -1  # It uses no codewords.
    summary["raw_se"], summary["net_se"] = rates.sum(axis=1), payload * rates.sum(axis=1)
    summary["payload_fraction"], summary["probes"] = payload, simulator.config.num_beams
    summary["outage"] = sinr.min(axis=1) < constants["sinr_threshold"]
    summary["instant"], summary["overrun"] = instants, instants > timeline.frame
    return outcome


class FullyDigital(Scheme):
    """FD-RZF: regularised zero-forcing with an RF chain for each antenna.

    It has neither pilot noise nor `sweep_noise`. It is told the channel of each subband,
    `csi_age_us` before the start of each block. It is no upper bound, since RZF is not optimal.
    """

    bypasses = ("codebook", "report", "precoder", "flops")

    def play(self, simulator: Engine) -> Iterator[Outcome]:
        flops, report = costs.fully_digital_flops(simulator.config), _ChannelReports(simulator)

        def precode(channels: np.ndarray, part: tuple[int, ...]) -> np.ndarray:
            return rzf_of_vectors(report(channels, part), simulator.constants["noise"])

        while True:
            yield charged(_transmit(simulator, flops, precode), simulator, "full_csi")


class AnalogBeamformer(Scheme):
    """Plays a policy with `analog_precoder(channels, noise_power)`, after each frame's sweep.

    The pilots and the setting `precoder` do the digital part. The whole vectors are fed back once,
    at the carrier, and stand in for the first pilots' feedback.
    """

    bypasses: tuple[str, ...] = ("codebook", "report")

    def __init__(self, policy: Any = None) -> None:
        self.policy = policy

    def own_flops(self, config: Config) -> float:
        """Return what it computes in a frame, beside the FLOPs that all schemes share."""
        return checked_flops(getattr(self.policy, "flops", 0))

    def analog_precoder(self, channels: np.ndarray, noise_power: np.ndarray) -> Any:
        """Return the analog beams (B, N_t, N_RF) for the scheduled UEs' channels (B, S, N_t)."""
        return self.policy.analog_precoder(channels, noise_power)

    def play(self, simulator: Engine) -> Iterator[Outcome]:
        config, report = simulator.config, _ChannelReports(simulator)
        parts, shape = costs.payload_parts(config), (config.num_users, config.num_antennas)
        bits = config.num_users * costs.report_bits(config, "full_csi")
        bits += costs.pilot_report_bits(config) // parts * (parts - 1)
        while True:
            channels = simulator.user_channels(simulator.timeline.sweep_instant)
            if config.sweep_noise:  # N_t orthonormal probes leave white noise of one's variance.
                channels += _noise(
                    simulator, "sweep_noise", POLICY, simulator.clocks.frames[0], *shape
                )
            outcome = self._serve(simulator, report(channels).copy())
            outcome.summary["feedback_bits"] = bits
            yield outcome

    def _serve(self, simulator: Engine, channels: np.ndarray) -> Outcome:
        config, size = simulator.config, (simulator.batch, simulator.config.num_antennas)
        with blamed(f"{type(self.policy or self).__name__}.analog_precoder"):
            answer = self.analog_precoder(channels, simulator.constants["noise"].copy())
            # With fewer UEs than RF chains, it may leave the spare chains off.
            analog = checked_weights(
                answer, (*size, config.num_rf_chains), (*size, config.num_streams)
            )
            sizes = np.abs(analog)
            if (sizes.min(axis=(1, 2)) <= (1 - 1e-3) * sizes.max(axis=(1, 2))).any():
                raise InputError("its weights must have equal magnitudes, as phase shifters' do.")
        analog = round_phases(analog / (sizes * np.sqrt(size[1])), config.phase_shifter_bits)
        flops = simulator.common_flops + self.own_flops(config)
        return _transmit(simulator, flops, partial(_hybrid_weights, simulator, analog), analog)


def _hybrid_weights(
    simulator: Engine, analog: np.ndarray, channels: np.ndarray, part: tuple[int, ...]
) -> np.ndarray:
    """Send pilots through analog beams, with the link's own draws of their noise, and precode."""
    config, purpose, item = simulator.config, PILOTS, simulator.clocks.frames[0]
    if any(part):
        purpose, item = MORE_PILOTS, (item * MAX_BLOCKS + part[0]) * MAX_SUBBANDS + part[1]
    errors = _noise(
        simulator, "pilot_noise", purpose, item, config.num_streams, config.num_rf_chains
    )
    estimates = inner_products(_scheduled(simulator, channels), analog.mT)
    estimates += errors[..., : analog.shape[2]]
    if config.quantise_pilots:
        gains, bits = (
            _scheduled(simulator, simulator.large_scale_gains()),
            config.effective_csi_bits,
        )
        estimates = _quantised(estimates, gains, config, bits // 2, bits - bits // 2)
    return product(simulator.digital_precoder(estimates, analog).mT, analog.mT)


class PhasedZF(AnalogBeamformer):
    """Phased zero-forcing (Liang, Xu and Dong, 2014): each analog beam takes one UE's phases."""

    def own_flops(self, config: Config) -> float:
        return 6 * config.num_streams * config.num_antennas  # A magnitude and a division each.

    def analog_precoder(self, channels: np.ndarray, noise_power: np.ndarray) -> np.ndarray:
        sizes = np.abs(channels)
        return np.divide(channels, sizes, out=np.ones_like(channels), where=sizes > 0).mT


def matching_pursuit(simulator: Engine, target: np.ndarray) -> np.ndarray:
    """Return the N_RF codewords (B, N_RF) that best represent a digital precoder (B, S, N_t).

    Each round takes the codeword that correlates best with what the earlier ones cannot represent.
    It is made orthonormal to those, and the residual loses its part in that direction.
    """
    rows, chains = simulator.rows[:, None], simulator.config.num_rf_chains
    correlations = simulator.codeword_responses(target)  # (B, S, M)
    energies = np.vecdot(correlations.mT, correlations.mT).real  # Of the residual, (B, M).
    beams, basis = np.zeros((len(rows), chains), np.int64), np.zeros_like(target[:, :0])

    def beside_basis(vectors: np.ndarray) -> np.ndarray:
        return vectors - inner_products(basis, vectors).mT @ basis

    for chain in range(chains):
        energies[rows, beams[:, :chain]] = -np.inf
        beams[:, chain] = energies.argmax(axis=1)
        direction = beside_basis(simulator.analog_beams(beams[:, chain, None]))
        direction /= np.maximum(np.linalg.norm(direction, axis=2, keepdims=True), 1e-12)
        # Stream s loses a_s d. Expanding the squares updates the energies with two responses.
        parts = inner_products(target, direction)
        mixed = 2 * beside_basis(parts.mT @ target) - (parts.conj().mT @ parts) * direction
        own, other = simulator.codeword_responses(np.hstack((direction, mixed))).swapaxes(0, 1)
        energies -= (own.conj() * other).real
        basis = np.concatenate((basis, direction), axis=1)
    return beams


class MatchingPursuit(AnalogBeamformer):
    """OMP-RZF: orthogonal matching pursuit finds the codewords that best fit the digital precoder.

    Its beams are codewords, so the link itself sends through them, which is faster.
    """

    bypasses = ("report",)

    def own_flops(self, config: Config) -> float:
        return costs.omp_flops(config) - costs.common_flops(config)

    def _serve(self, simulator: Engine, channels: np.ndarray) -> Outcome:
        target = rzf_of_vectors(channels, simulator.constants["noise"])
        flops = simulator.common_flops + self.own_flops(simulator.config)
        return simulator.play_beams(matching_pursuit(simulator, target), flops)

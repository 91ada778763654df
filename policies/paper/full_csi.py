"""The schemes that are given whole channel vectors: FD-RZF and OMP-RZF.

Those vectors are their report. Under `report_loss` a UE's last one stands, and under
`quantise_pilots` each entry gets the `amplitude_bits` and `phase_bits` that it is charged.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from uav_beam_env.compiled.draws import POLICY, uniforms
from uav_beam_env.config.errors import InputError
from uav_beam_env.link import costs
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.payload.precoding import subband_centres
from uav_beam_env.link.sounding.report import Quantiser
from uav_beam_env.policies.base import Scheme, charged

_MAX_KEPT_BYTES = 2**31


class _ChannelReports:
    """The channel vectors that the UAV is told, in one block and subband of every frame."""

    def __init__(self, simulator: Engine, noisy: bool = False) -> None:
        self._simulator, self._noisy = simulator, noisy
        self._may_be_lost = simulator.constants["report_loss"].any()
        self._last: np.ndarray | None = None
        self.exact = not (noisy or self._may_be_lost or simulator.config.quantise_pilots)

    def __call__(self, instants: float | np.ndarray, shift: float | np.ndarray = 0.0) -> np.ndarray:
        """Return the scheduled UEs' reports (B, S, N_t), for the arguments of `true_channels`."""
        simulator = self._simulator
        reports = simulator.user_channels(instants, shift)
        if self._noisy:
            reports += self._noise(reports.shape)
        if simulator.config.quantise_pilots:
            reports = self._quantised(reports)
        if self._last is not None:
            reports = np.where(simulator.sweeps.lost[..., None], self._last, reports)
        if self._may_be_lost:
            self._last = reports
        return reports[simulator.rows[:, None], simulator.reports.scheduled]

    def _noise(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return white noise of a probe's variance, which is what N_t orthonormal probes leave."""
        clocks, variance = self._simulator.clocks, self._simulator.constants["sweep_noise"]
        draws = uniforms(clocks.keys, POLICY, clocks.frames[0], 2 * shape[1] * shape[2])
        size, turn = np.moveaxis(draws.reshape(*shape, 2), -1, 0)
        return np.sqrt(-variance[:, None, None] * np.log(size)) * np.exp(2j * np.pi * turn)

    def _quantised(self, channels: np.ndarray) -> np.ndarray:
        """Apply the beam report's quantiser, with its top lowered by the array gain N_t."""
        model, gains = Quantiser.of(self._simulator.config), self._simulator.large_scale_gains()
        top = np.maximum(model.top * gains[..., None] / channels.shape[-1], 1e-100)
        shares = np.clip(np.abs(channels) ** 2 / top, 1e-300, 1)
        steps = np.minimum(-model.steps_per_neper * np.log(shares), len(model.amplitudes) - 1)
        turns = np.rint(np.angle(channels) / (2 * np.pi) * len(model.phasors)).astype(int)
        return np.sqrt(top) * model.amplitudes[np.rint(steps).astype(int)] * model.phasors[turns]


def _inner_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `left_i^H right_j` for the rows of two batches of matrices, shape (B, i, j).

    A matrix product would do, but its last digit changes with the number of BLAS threads.
    """
    return np.vecdot(left[:, :, None], right[:, None])


def digital_rzf(channels: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return each stream's weights (B, S, N_t) under regularised zero-forcing on all antennas.

    F = H (H^H H + S sigma^2 I)^-1, where the columns of H are the rows of `channels`
    """
    streams = channels.shape[1]
    gram = _inner_products(channels, channels) + streams * noise[:, None, None] * np.eye(streams)
    return np.linalg.solve(gram.conj(), channels)


class FullyDigital(Scheme):
    """FD-RZF: regularised zero-forcing with an RF chain for each antenna.

    It has neither pilot noise nor `sweep_noise`. It is told the channel of each subband,
    `csi_age_us` before the start of each block.
    """

    bypasses = ("codebook", "report", "precoder", "flops")

    def play(self, simulator: Engine) -> Iterator[Outcome]:
        config, timeline, constants = simulator.config, simulator.timeline, simulator.constants
        flops, noise = costs.fully_digital_flops(config), constants["noise"]
        simulator.check_horizon(flops)
        instants = simulator.transmit_instants(flops)
        shifts = np.outer(subband_centres(config), constants["relative_bandwidth"])
        parts = [
            (costs.block_instant(timeline, instants, block), shift, _ChannelReports(simulator))
            for block, shift in product(range(timeline.blocks), shifts)
        ]
        kept_bytes = 16 * len(parts) * simulator.batch * config.num_users * config.num_antennas
        if constants["report_loss"].any() and kept_bytes > _MAX_KEPT_BYTES:
            raise InputError(
                f"under report_loss it keeps the channel of every block and subband, which needs "
                f"over {_MAX_KEPT_BYTES // 2**30} GiB. Lower num_subcarriers or payload_blocks."
            )
        while True:
            nats = np.zeros(simulator.reports.scheduled.shape)
            for start, shift, report in parts:
                channels = known = simulator.true_channels(start, shift)
                if constants["csi_age"].any() or not report.exact:
                    first = -simulator.times(0.0)  # Nothing was measured before the episode.
                    known = report(np.maximum(start - constants["csi_age"], first), shift)
                nats += np.log1p(_sinrs(channels, digital_rzf(known, noise), noise)) / len(parts)
            outcome = _digital_outcome(simulator, nats, instants)
            outcome.summary["flops"] = flops
            yield charged(outcome, simulator, "full_csi")


def _sinrs(channels: np.ndarray, weights: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the SINRs (B, S) when the streams' weights are scaled to a total power of S."""
    power = np.vecdot(weights, weights).real.mean(axis=1)
    gains = np.abs(_inner_products(channels, weights)) ** 2
    interference = np.where(np.eye(gains.shape[1]), 0.0, gains).sum(axis=2)
    return gains.diagonal(0, 1, 2) / (interference + np.maximum(noise * power, 1e-200)[:, None])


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
    outcome.beams[:] = -1  # It has no analog beams.
    summary["raw_se"], summary["net_se"] = rates.sum(axis=1), payload * rates.sum(axis=1)
    summary["payload_fraction"], summary["probes"] = payload, simulator.config.num_beams
    summary["outage"] = sinr.min(axis=1) < constants["sinr_threshold"]
    summary["instant"], summary["overrun"] = instants, instants > timeline.frame
    return outcome


def matching_pursuit(simulator: Engine, target: np.ndarray) -> np.ndarray:
    """Return the N_RF codewords (B, N_RF) that best represent a digital precoder (B, S, N_t).

    Each round takes the codeword that correlates best with what the earlier ones cannot represent.
    It is made orthonormal to those, and the residual loses its part in that direction.
    """
    rows, chains = simulator.rows[:, None], simulator.config.num_rf_chains
    correlations = simulator.codeword_responses(target)  # Of the residual, (B, S, M).
    beams, basis = np.zeros((len(rows), chains), np.int64), np.zeros_like(target[:, :0])
    for chain in range(chains):
        parts = correlations.view(float)
        energies = np.einsum("bsm,bsm->bm", parts, parts).reshape(len(rows), -1, 2).sum(axis=2)
        energies[rows, beams[:, :chain]] = -1
        beams[:, chain] = energies.argmax(axis=1)
        direction = simulator.analog_beams(beams[:, chain, None])
        direction = direction - _inner_products(basis, direction).mT @ basis
        direction /= np.maximum(np.linalg.norm(direction, axis=2, keepdims=True), 1e-12)
        correlations -= _inner_products(target, direction) * simulator.codeword_responses(direction)
        basis = np.concatenate((basis, direction), axis=1)
    return beams


class MatchingPursuit(Scheme):
    """OMP-RZF: orthogonal matching pursuit finds the beams that best fit the digital precoder.

    It needs whole vectors once, at the carrier. Further blocks and subbands report their pilots.
    """

    bypasses = ("report",)

    def play(self, simulator: Engine) -> Iterator[Outcome]:
        config, parts = simulator.config, costs.payload_parts(simulator.config)
        report = _ChannelReports(simulator, noisy=config.sweep_noise)
        flops = simulator.common_flops + costs.omp_flops(config) - costs.common_flops(config)
        bits = config.num_users * costs.report_bits(config, "full_csi")
        bits += costs.pilot_report_bits(config) // parts * (parts - 1)
        while True:
            channels = report(simulator.timeline.sweep_instant)
            beams = matching_pursuit(simulator, digital_rzf(channels, simulator.constants["noise"]))
            yield simulator.play_beams(beams, flops, bits)

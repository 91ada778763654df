"""The two schemes that are given whole channel vectors: FD-RZF and OMP-RZF.

Those vectors are their report, so under `report_loss` a UE's last one stands.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from uav_beam_env.channel.codebook import codewords
from uav_beam_env.compiled.draws import POLICY, uniforms
from uav_beam_env.compiled.jit import entry, kernel
from uav_beam_env.compiled.vectorised import IMAG, REAL
from uav_beam_env.config.errors import InputError
from uav_beam_env.link.accounting import (
    fully_digital_flops,
    omp_flops,
    payload_parts,
    pilot_report_bits,
    report_bits,
)
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.payload.precoding import (
    PrecodingScratch,
    inner_product,
    received_sinrs,
    zero_force,
)
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.link.timeline import block_instant, payload_fraction
from uav_beam_env.link.true_channel import antenna_channels
from uav_beam_env.policies.base import Scheme, charged

_MAX_KEPT_BYTES = 2**31


class _Reported:
    """The channels that the UAV was last told of, for one block and subband."""

    def __init__(self, simulator: Simulator, shift: float = 0.0, noise: float = 0.0) -> None:
        self._simulator, self._shift, self._noise = simulator, shift, noise
        self._kept: np.ndarray | None = None

    def at(self, instants: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the scheduled UEs' true channels and their reported ones, each (B, S, N_t)."""
        simulator, config = self._simulator, self._simulator.config
        if not (config.report_loss or self._noise):
            return (exact := simulator.true_channels(instants, self._shift)), exact
        exact = antenna_channels(simulator._paths(instants)[0], config, self._shift)
        told = exact + self._errors(exact.shape) if self._noise else exact
        if self._kept is not None:
            told = np.where(simulator.link.sweeps.lost[..., None], self._kept, told)
        self._kept = told if config.report_loss else None
        served = (simulator.rows[:, None], simulator.reports.scheduled)
        return exact[served], told[served]

    def _errors(self, shape: tuple[int, ...]) -> np.ndarray:
        """White noise, which is what N_t orthonormal probes of that variance leave."""
        clocks = self._simulator.clocks
        draws = uniforms(clocks.keys, POLICY, clocks.frames[0], 2 * shape[1] * shape[2])
        size, turn = np.moveaxis(draws.reshape(*shape, 2), -1, 0)
        return np.sqrt(-self._noise * np.log(size)) * np.exp(2j * np.pi * turn)


@entry
def _digital_sinrs(
    channels: np.ndarray, told: np.ndarray, noise: float, work: PrecodingScratch, sinrs: np.ndarray
) -> None:
    """The hybrid schemes' RZF, with an RF chain for each antenna and no pilot noise.

    NumPy's products would do, but their last digit changes with the number of BLAS threads.
    """
    batch, streams, antennas = channels.shape
    for b in range(batch):
        for s in range(streams):
            for n in range(antennas):
                work.channel[s, REAL, n] = channels[b, s, n].real
                work.channel[s, IMAG, n] = -channels[b, s, n].imag
                work.solution[s, REAL, n] = told[b, s, n].real
                work.solution[s, IMAG, n] = -told[b, s, n].imag
        zero_force(streams * noise, work)
        power = max(inner_product(work.solution, work.solution), 1e-200)  # Zero without any path.
        received_sinrs(noise * power / streams, work)
        for s in range(streams):
            sinrs[b, s] = work.sinrs[s]


class FullyDigital(Scheme):
    """FD-RZF: RZF on all antennas, with the exact channel of each block's start and subband.

    It is the bound of perfect measurement, so it has neither pilot noise nor `sweep_noise`.
    """

    def play(self, simulator: Simulator) -> Iterator[Outcome]:
        config, timeline, model = simulator.config, simulator.timeline, simulator.precoding
        flops, work = fully_digital_flops(config), PrecodingScratch.of(config, digital=True)
        simulator.check_horizon(flops)
        instants = simulator.transmit_instants(flops)
        parts = [
            (block, _Reported(simulator, shift))
            for block, shift in product(range(timeline.blocks), model.shifts)
        ]
        kept = 16 * len(parts) * simulator.batch * config.num_users * config.num_antennas
        if config.report_loss and kept > _MAX_KEPT_BYTES:
            raise InputError(
                f"under report_loss it keeps the channel of every block and subband, which needs "
                f"over {_MAX_KEPT_BYTES // 2**30} GiB. Lower num_subcarriers or payload_blocks."
            )
        sinrs = np.zeros(simulator.reports.scheduled.shape)
        while True:
            nats = np.zeros_like(sinrs)
            for block, reported in parts:
                channels, told = reported.at(block_instant(timeline, instants, block))
                _digital_sinrs(channels, told, model.noise, work, sinrs)
                nats += np.log1p(sinrs) / len(parts)
            outcome = _settled(simulator, nats, instants)
            outcome.summary["flops"], outcome.beams[:] = flops, -1  # It has no analog beams.
            yield charged(outcome, simulator, "full_csi")


def _settled(simulator: Simulator, nats: np.ndarray, instants: np.ndarray) -> Outcome:
    """Return the outcome of the scheduled UEs' mean `ln(1 + SINR)`, after full training."""
    outcome, served = (
        simulator.blank_outcome(),
        (simulator.rows[:, None], simulator.reports.scheduled),
    )
    summary, rates, payload = (
        outcome.summary,
        nats / np.log(2),
        payload_fraction(simulator.timeline, instants),
    )
    outcome.rates[served], outcome.scheduled[served] = payload[:, None] * rates, True
    outcome.sinr[served] = np.expm1(nats)
    summary["raw_se"], summary["net_se"] = rates.sum(axis=1), payload * rates.sum(axis=1)
    summary["payload_fraction"], summary["probes"] = payload, simulator.config.num_beams
    summary["outage"] = (outcome.sinr[served] < simulator.precoding.sinr_threshold).any(axis=1)
    summary["instant"], summary["overrun"] = instants, instants > simulator.timeline.frame
    return outcome


@kernel
def _best_match(correlations: np.ndarray, taken: np.ndarray) -> int:
    best, best_energy = 0, -1.0
    for m in range(len(correlations)):
        energy = 0.0
        for value in correlations[m]:
            energy += value.real * value.real + value.imag * value.imag
        for beam in taken:
            energy = -1.0 if beam == m else energy
        if energy > best_energy:
            best, best_energy = m, energy
    return best


@entry
def _pursue(
    correlations: np.ndarray, overlap: np.ndarray, basis: np.ndarray, beams: np.ndarray
) -> None:
    """Orthogonal matching pursuit on `correlations = C^H F`, shape (B, M, S), which it uses up.

    Row `n` of `basis` is `C^H q_n`, where `q_n` is chosen codeword `n` made orthonormal to the
    earlier ones. The least-squares residual loses its part along `q_n`.
    """
    num_beams = correlations.shape[1]
    for b in range(len(beams)):
        residual = correlations[b]
        for n in range(beams.shape[1]):
            beams[b, n] = chosen = _best_match(residual, beams[b, :n])
            for m in range(num_beams):
                basis[n, m] = overlap[num_beams - 1 + chosen - m]
                for earlier in range(n):
                    basis[n, m] -= basis[earlier, m] * basis[earlier, chosen].conjugate()
            scale = max(basis[n, chosen].real, 1e-24) ** -0.5
            for m in range(num_beams):
                basis[n, m] *= scale
            for s in range(residual.shape[1]):
                part = residual[chosen, s] * scale
                for m in range(num_beams):
                    residual[m, s] -= basis[n, m] * part


class MatchingPursuit(Scheme):
    """OMP-RZF: the codewords that best approximate the training channel's digital precoder.

    It needs whole vectors once, at the carrier. Further blocks and subbands report their pilots.
    """

    def play(self, simulator: Simulator) -> Iterator[Outcome]:
        config = simulator.config
        dictionary = codewords(config.num_antennas, config.num_beams, config.array_rows).conj()
        basis = np.zeros((config.num_rf_chains, config.num_beams), np.complex128)
        beams = np.zeros((simulator.batch, config.num_rf_chains), np.int64)
        regulariser = config.num_streams * simulator.precoding.noise * np.eye(config.num_streams)
        reported = _Reported(simulator, noise=simulator.link.quantiser.sweep_noise)
        flops, parts = omp_flops(config), payload_parts(config)
        bits = config.num_users * report_bits(config, "full_csi")
        bits += pilot_report_bits(config) // parts * (parts - 1)
        while True:
            _, channels = reported.at(simulator.timeline.sweep_instant)
            # With `V = (H^H H + mu I)^-1`, the fully digital precoder is `H V`.
            inverse = np.linalg.inv(channels.conj() @ channels.swapaxes(1, 2) + regulariser)
            correlations = np.ascontiguousarray((channels @ dictionary).swapaxes(1, 2) @ inverse)
            _pursue(correlations, simulator.codebook.overlap, basis, beams)
            yield simulator.play_beams(beams, flops, bits)

"""The two schemes that are given whole channel vectors: FD-RZF and OMP-RZF."""

from collections.abc import Iterator

import numpy as np

from uav_beam_env.channel.codebook import codewords
from uav_beam_env.compiled.jit import entry, kernel
from uav_beam_env.link.accounting import fully_digital_flops, omp_flops
from uav_beam_env.link.genie import settle_all
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.timeline import payload_fraction
from uav_beam_env.policies.base import Scheme, charged
from uav_beam_env.simulator import Simulator


def _regularised_inverse(channels: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Return `R = H^H H` and `V = (R + mu I)^-1`. The fully digital precoder is `H V`."""
    gram, streams = channels.conj() @ channels.swapaxes(1, 2), channels.shape[1]
    return gram, np.linalg.inv(gram + streams * noise * np.eye(streams))


class FullyDigital(Scheme):
    """FD-RZF: RZF on all antennas, with the exact channel of its own transmit instant."""

    def play(self, simulator: Simulator) -> Iterator[Outcome]:
        config, model = simulator.config, simulator.precoding
        flops = fully_digital_flops(config)
        simulator.check_horizon(flops)
        instants, own = simulator.transmit_instants(flops), np.eye(config.num_streams, dtype=bool)
        payloads = payload_fraction(simulator.timeline, instants)
        while True:
            gram, inverse = _regularised_inverse(simulator.true_channels(instants), model.noise)
            streams = gram @ inverse
            power = np.einsum("bij,bij->b", inverse.conj(), streams).real
            received = np.abs(streams) ** 2
            noise = np.maximum(model.noise * power / config.num_streams, 1e-300)
            sinrs = received[:, own] / (np.where(own, 0, received).sum(axis=2) + noise[:, None])
            outcome = simulator.blank_outcome()
            outcome.summary["flops"], outcome.beams[:] = flops, -1  # It has no analog beams.
            np.put_along_axis(outcome.sinr, simulator.reports.scheduled, sinrs, axis=1)
            settle_all(simulator.reports.scheduled, payloads, model.sinr_threshold, outcome)
            yield charged(outcome, simulator, "full_csi")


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
    """OMP-RZF: the codewords that best approximate the training channel's digital precoder."""

    def play(self, simulator: Simulator) -> Iterator[Outcome]:
        config = simulator.config
        dictionary = codewords(config.num_antennas, config.num_beams).conj()
        basis = np.zeros((config.num_rf_chains, config.num_beams), np.complex128)
        beams = np.zeros((simulator.batch, config.num_rf_chains), np.int64)
        while True:
            channels = simulator.true_channels(simulator.timeline.sweep_instant)
            _, inverse = _regularised_inverse(channels, simulator.precoding.noise)
            correlations = np.ascontiguousarray((channels @ dictionary).swapaxes(1, 2) @ inverse)
            _pursue(correlations, simulator.codebook.overlap, basis, beams)
            yield charged(simulator.play_beams(beams, omp_flops(config)), simulator, "full_csi")

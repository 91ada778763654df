"""The two schemes that are given whole channel vectors: FD-RZF and OMP-RZF.

Those vectors are their report. Under `report_loss` a UE's last one stands, and under
`quantise_pilots` each entry gets the `amplitude_bits` and `phase_bits` that it is charged.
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
from uav_beam_env.link.timeline import block_instant
from uav_beam_env.policies.base import Scheme, charged

_MAX_KEPT_BYTES = 2**31


class _ChannelReports:
    """The channel vectors that the UAV is told, in one block and subband of every frame."""

    def __init__(self, simulator: Simulator, noisy: bool = False) -> None:
        self._simulator, self._noisy = simulator, noisy
        self._may_be_lost = simulator.constants["report_loss"].any()
        self._last: np.ndarray | None = None
        self.exact = not (noisy or self._may_be_lost or simulator.config.quantise_pilots)

    def __call__(self, instants: float | np.ndarray, shift: float | np.ndarray = 0.0) -> np.ndarray:
        """Return the scheduled UEs' reports (B, S, N_t), for the arguments of `true_channels`."""
        simulator = self._simulator
        if self.exact:
            return simulator.true_channels(instants, shift)
        reports = simulator.user_channels(instants, shift)
        if self._noisy:
            reports += self._noise(reports.shape)
        if simulator.config.quantise_pilots:
            reports = self._quantised(reports)
        if self._last is not None:
            reports = np.where(simulator.link.sweeps.lost[..., None], self._last, reports)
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
        model, gains = self._simulator.link.quantiser, self._simulator.scenes.gain[..., None]
        top = np.maximum(model.top * gains / channels.shape[-1], 1e-100)
        shares = np.clip(np.abs(channels) ** 2 / top, 1e-300, 1)
        steps = np.minimum(-model.steps_per_neper * np.log(shares), len(model.amplitudes) - 1)
        turns = np.rint(np.angle(channels) / (2 * np.pi) * len(model.phasors)).astype(int)
        return np.sqrt(top) * model.amplitudes[np.rint(steps).astype(int)] * model.phasors[turns]


@entry
def _digital_sinrs(
    channels: np.ndarray,
    reports: np.ndarray,
    noise: np.ndarray,
    work: PrecodingScratch,
    sinrs: np.ndarray,
) -> None:
    """Write the SINRs (B, S) that `channels` give under the RZF precoder of `reports`.

    NumPy's products would do, but their last digit changes with the number of BLAS threads.
    """
    batch, streams, antennas = channels.shape
    for b in range(batch):
        for s in range(streams):
            for n in range(antennas):
                work.channel[s, REAL, n] = channels[b, s, n].real
                work.channel[s, IMAG, n] = -channels[b, s, n].imag
                work.solution[s, REAL, n] = reports[b, s, n].real
                work.solution[s, IMAG, n] = -reports[b, s, n].imag
        zero_force(streams * noise[b], work)
        power = max(inner_product(work.solution, work.solution), 1e-200)  # Zero without any path.
        received_sinrs(noise[b] * power / streams, work)
        for s in range(streams):
            sinrs[b, s] = work.sinrs[s]


class FullyDigital(Scheme):
    """FD-RZF: regularised zero-forcing with an RF chain for each antenna.

    It is the bound of perfect measurement, so it has neither pilot noise nor `sweep_noise`. It is
    told the channel of each subband, `csi_age_us` before the start of each block.
    """

    def play(self, simulator: Simulator) -> Iterator[Outcome]:
        config, timeline, constants = simulator.config, simulator.timeline, simulator.constants
        flops, work = fully_digital_flops(config), PrecodingScratch.of(config, digital=True)
        simulator.check_horizon(flops)
        instants, noise = simulator.transmit_instants(flops), constants["noise"].copy()
        parts = [
            (block_instant(timeline, instants, block), shift, _ChannelReports(simulator))
            for block, shift in product(range(timeline.blocks), simulator.subband_shifts())
        ]
        kept_bytes = 16 * len(parts) * simulator.batch * config.num_users * config.num_antennas
        if constants["report_loss"].any() and kept_bytes > _MAX_KEPT_BYTES:
            raise InputError(
                f"under report_loss it keeps the channel of every block and subband, which needs "
                f"over {_MAX_KEPT_BYTES // 2**30} GiB. Lower num_subcarriers or payload_blocks."
            )
        sinrs, aged = np.zeros(simulator.reports.scheduled.shape), constants["csi_age"].any()
        while True:
            nats = np.zeros_like(sinrs)
            for start, shift, report in parts:
                channels = reports = simulator.true_channels(start, shift)
                if aged or not report.exact:
                    reports = report(simulator.csi_instants(start), shift)
                _digital_sinrs(channels, reports, noise, work, sinrs)
                nats += np.log1p(sinrs) / len(parts)
            outcome = simulator.digital_outcome(nats, instants)
            outcome.summary["flops"], outcome.beams[:] = flops, -1  # It has no analog beams.
            yield charged(outcome, simulator, "full_csi")


@kernel
def _best_match(correlations: np.ndarray, taken: np.ndarray) -> int:
    """Return the codeword, other than those taken, whose row of correlations has most energy."""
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
    """OMP-RZF: orthogonal matching pursuit finds the beams that best fit the digital precoder.

    It needs whole vectors once, at the carrier. Further blocks and subbands report their pilots.
    """

    def play(self, simulator: Simulator) -> Iterator[Outcome]:
        config = simulator.config
        dictionary = codewords(config.num_antennas, config.num_beams, config.array_rows).conj()
        basis = np.zeros((config.num_rf_chains, config.num_beams), np.complex128)
        beams = np.zeros((simulator.batch, config.num_rf_chains), np.int64)
        noise = simulator.constants["noise"][:, None, None]
        regulariser = config.num_streams * noise * np.eye(config.num_streams)
        report = _ChannelReports(simulator, noisy=config.sweep_noise)
        flops, parts = omp_flops(config), payload_parts(config)
        bits = config.num_users * report_bits(config, "full_csi")
        bits += pilot_report_bits(config) // parts * (parts - 1)
        while True:
            channels = report(simulator.timeline.sweep_instant)
            # With `V = (H^H H + mu I)^-1`, the fully digital precoder is `H V`.
            inverse = np.linalg.inv(channels.conj() @ channels.swapaxes(1, 2) + regulariser)
            correlations = np.ascontiguousarray((channels @ dictionary).swapaxes(1, 2) @ inverse)
            _pursue(correlations, simulator.codebook.overlap, basis, beams)
            yield simulator.play_beams(beams, flops, bits)

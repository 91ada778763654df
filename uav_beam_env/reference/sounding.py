"""The beam sweep, the compact report that each UE makes of it, and the scheduler."""

from typing import NamedTuple

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.reference.antennas import ELEMENT_PEAK_DB
from uav_beam_env.reference.draws import Purpose, complex_normal, uniform

MIN_AVERAGE_RATE = 1e-12  # Keeps the scheduler's metric finite for a UE that never gets a rate.


class BeamReport(NamedTuple):
    """The compact feedback packets (19), one row for each UE, with the strongest beam first.

    Attributes:
        beams: (K, L_r) the indices of the reported codewords.
        amplitudes: (K, L_r) the quantised magnitude of h^H c for each of them.
        phases: (K, L_r) its quantised phase, in radians.
    """

    beams: np.ndarray
    amplitudes: np.ndarray
    phases: np.ndarray

    @property
    def coefficients(self) -> np.ndarray:
        """(K, L_r) the quantised h^H c."""
        return self.amplitudes * np.exp(1j * self.phases)

    @property
    def gains(self) -> np.ndarray:
        """(K, L_r) the quantised |h^H c|^2."""
        return self.amplitudes**2

    def of(self, users: np.ndarray) -> "BeamReport":
        """Return the packets of some UEs."""
        return BeamReport(self.beams[users], self.amplitudes[users], self.phases[users])


def best_first(scores: np.ndarray) -> np.ndarray:
    """Return the indices that sort scores from the highest down, on the last axis.

    Scores that differ only by rounding error count as equal, and then the lower index comes first.
    """
    mantissas, exponents = np.frexp(scores)
    return np.argsort(-np.ldexp(np.round(mantissas, 11), exponents), kind="stable")


def noise_power(config: Config) -> float:
    """Return sigma^2 = 1 / rho. Each stream has a transmit power of 1 on average."""
    return 10 ** (-config.snr_db / 10)


def beam_responses(channels: np.ndarray, codewords: np.ndarray) -> np.ndarray:
    """Return h_k^H c_m, shape (K, M), for channels (K, N_t) and codewords (N_t, M).

    Its squared magnitude is the beam gain g_km (18).
    """
    return channels.conj() @ codewords


def sweep_noise(config: Config, key: int, frame: int) -> np.ndarray:
    """Return the noise on each UE's measurement of each codeword, (K, M). The paper has none."""
    noise = [
        complex_normal(key, Purpose.SWEEP_NOISE, 1024 * frame + k, config.num_beams)
        for k in range(config.num_users)
    ]
    return np.sqrt(noise_power(config) / config.pilot_boost) * np.array(noise)


def quantise_amplitudes(
    config: Config, amplitudes: np.ndarray, large_scale_gains: np.ndarray, bits: int
) -> np.ndarray:
    """Round amplitudes (K, n) to 2^bits levels that are equally spaced in decibels.

    A UE's highest level is `amplitude_headroom_db` above its mean array gain N_t G_k.
    """
    headroom = 10 ** (config.amplitude_headroom_db / 10)
    element_peak = 10 ** (ELEMENT_PEAK_DB[config.element_pattern] / 10)
    array_gain = config.num_antennas * config.ue_antennas
    highest = np.sqrt(array_gain * headroom * element_peak * large_scale_gains[:, None])
    last_step = 2**bits - 1
    step_db = config.amplitude_range_db / last_step
    below_db = 20 * np.log10(np.maximum(highest, 1e-150) / np.maximum(amplitudes, 1e-150))
    steps = np.clip(np.round(below_db / step_db), 0, last_step)
    return highest * 10 ** (-step_db * steps / 20)


def quantise_phases(phases: np.ndarray, bits: int) -> np.ndarray:
    """Round phases to 2^bits equally spaced values from 0 to 2 pi."""
    levels = 2**bits
    return 2 * np.pi * (np.round(phases / (2 * np.pi) * levels) % levels) / levels


def compact_report(
    config: Config, measured: np.ndarray, probed: np.ndarray, large_scale_gains: np.ndarray
) -> BeamReport:
    """Return each UE's L_r strongest codewords with their quantised coefficients (19).

    After fewer than L_r probes, the weakest codeword is repeated with an amplitude of 0.

    Args:
        measured: (K, n) what each UE measured of h^H c on the probed codewords.
        probed: (n,) the indices of those codewords. The paper probes all M.
        large_scale_gains: (K,) each UE's G_k.
    """
    ranks = np.minimum(np.arange(config.report_size), len(probed) - 1)
    strongest = best_first(np.abs(measured) ** 2)[:, ranks]
    exact = np.take_along_axis(measured, strongest, axis=1)
    amplitudes = quantise_amplitudes(
        config, np.abs(exact), large_scale_gains, config.amplitude_bits
    )
    amplitudes[:, len(probed) :] = 0
    phases = quantise_phases(np.angle(exact), config.phase_bits)
    return BeamReport(probed[strongest], amplitudes, phases)


def lost_reports(config: Config, key: int, frame: int) -> np.ndarray:
    """Return whose report does not arrive, shape (K,). The first report always does."""
    if frame == 0:
        return np.zeros(config.num_users, bool)
    return uniform(key, Purpose.REPORT_LOSS, frame, config.num_users) < config.report_loss


def proportional_fair_metric(report: BeamReport, average_rates: np.ndarray) -> np.ndarray:
    """Return log2(1 + |c_k1|^2) / R_k for each UE, where R_k is its average rate in bps/Hz."""
    return np.log1p(report.gains[:, 0]) / np.log(2) / average_rates


def proportional_fair(config: Config, report: BeamReport, average_rates: np.ndarray) -> np.ndarray:
    """Return the S = min(K, N_RF) UEs with the highest proportional-fair metric, ascending."""
    ranking = best_first(proportional_fair_metric(report, average_rates))
    return np.sort(ranking[: config.num_streams])


def updated_average_rates(config: Config, averages: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return (1 - epsilon) R_k + epsilon r_k for a frame's net rates r_k. Shape (K,), bps/Hz."""
    updated = (1 - config.pf_forgetting) * averages + config.pf_forgetting * rates
    return np.maximum(updated, MIN_AVERAGE_RATE)

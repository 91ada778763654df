"""The pilots, the digital precoder, and the rates that the payload achieves."""

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.reference.draws import Purpose, complex_normal
from uav_beam_env.reference.sounding import noise_power, quantise_amplitudes, quantise_phases


def analog_precoder(codewords: np.ndarray, beams: tuple[int, ...]) -> np.ndarray:
    """Return F_RF (N_t, N_RF), whose columns are the chosen codewords (22), (49), (50), (53)."""
    return codewords[:, beams]


def effective_channel(channels: np.ndarray, analog: np.ndarray) -> np.ndarray:
    """Return H_eff = H^H F_RF, shape (S, N_RF), for channels h_k in the rows of (S, N_t) (23)."""
    return channels.conj() @ analog


def pilot_error(config: Config, key: int, frame: int, block: int, subband: int) -> np.ndarray:
    """Return the error E of the pilots' estimate H_eff + E, shape (S, N_RF) (20).

    Its entries are complex Gaussian with the variance sigma^2 / (rho_p N_p).
    """
    shape = (config.num_streams, config.num_rf_chains)
    if block == subband == 0:
        error = complex_normal(key, Purpose.PILOTS, frame, *shape)
    else:
        part = (64 * frame + block) * 256 + subband
        error = complex_normal(key, Purpose.MORE_PILOTS, part, *shape)
    return np.sqrt(noise_power(config) / (config.pilot_boost * config.num_pilots)) * error


def quantised_estimate(
    config: Config, estimate: np.ndarray, large_scale_gains: np.ndarray
) -> np.ndarray:
    """Round an estimate (S, N_RF) to q_eff bits an entry: half for amplitude, the rest for phase.

    The paper only counts these bits. `large_scale_gains` (S,) are those of the scheduled UEs.
    """
    amplitude_bits = config.effective_csi_bits // 2
    amplitudes = quantise_amplitudes(config, np.abs(estimate), large_scale_gains, amplitude_bits)
    phases = quantise_phases(np.angle(estimate), config.effective_csi_bits - amplitude_bits)
    return amplitudes * np.exp(1j * phases)


def rzf_precoder(estimate: np.ndarray, noise: float) -> np.ndarray:
    """Return the regularised zero-forcing (RZF) precoder, shape (N_RF, S) (24), (52), (54).

        F_BB = H^H (H H^H + mu I)^-1, with mu = S / rho

    Args:
        estimate: (S, N_RF) the estimate H of the effective channel.
        noise: the noise power 1 / rho.
    """
    streams = len(estimate)
    gram = estimate @ estimate.conj().T
    return estimate.conj().T @ np.linalg.inv(gram + streams * noise * np.eye(streams))


def normalise_power(digital: np.ndarray, analog: np.ndarray) -> np.ndarray:
    """Return F_BB (N_RF, S) scaled by one factor, so that ||F_RF F_BB||_F^2 = S (2)."""
    power = np.linalg.norm(analog @ digital) ** 2
    return digital * np.sqrt(digital.shape[1] / power) if power > 0 else digital


def equalise_power(digital: np.ndarray, analog: np.ndarray) -> np.ndarray:
    """Return F_BB (N_RF, S) with each column scaled, so that every stream has a power of 1."""
    return digital / np.maximum(np.linalg.norm(analog @ digital, axis=0), 1e-100)


def stream_matrix(effective: np.ndarray, digital: np.ndarray) -> np.ndarray:
    """Return T = H^H F_RF F_BB, shape (S, S). UE k receives sum_j T[k, j] s_j + z_k (1), (3)."""
    return effective @ digital


def sinr(streams: np.ndarray, noise: float | np.ndarray) -> np.ndarray:
    """Return each UE's signal-to-interference-plus-noise ratio (SINR), shape (S,) (4).

    gamma_k = |T_kk|^2 / (sum_{j != k} |T_kj|^2 + sigma^2)
    """
    powers = np.abs(streams) ** 2
    signal = np.diag(powers)
    interference = (powers - np.diag(signal)).sum(axis=1)
    return signal / (interference + noise)


def spectral_efficiency(sinrs: np.ndarray) -> np.ndarray:
    """Return log2(1 + gamma) in bps/Hz. Its sum over the scheduled UEs is R_sum (5)."""
    return np.log1p(sinrs) / np.log(2)


def effective_sinr(sinrs: np.ndarray) -> np.ndarray:
    """Return the one SINR (S,) that gives the mean rate of several blocks or subbands (n, S)."""
    return np.expm1(np.log1p(sinrs).mean(axis=0))


def net_rates(raw_rates: np.ndarray, payload_fraction: float) -> np.ndarray:
    """Return eta log2(1 + gamma) in bps/Hz. Its sum is the net spectral efficiency (15)."""
    return payload_fraction * raw_rates


def beam_losses_db(gains: np.ndarray, beams: tuple[int, ...]) -> np.ndarray:
    """Return each UE's gain on its best codeword over that on its best serving beam, in dB (37).

    `gains` (S, M) are the true |h^H c|^2. The result has the shape (S,), and is at most 100.
    """
    best, served = gains.max(axis=1) + 1e-300, gains[:, beams].max(axis=1) + 1e-300
    return np.minimum(10 * (np.log10(best) - np.log10(served)), 100)


def is_outage(config: Config, sinrs: np.ndarray) -> bool:
    """Return whether any scheduled UE's SINR is below gamma_th. Its mean is P_out (57)."""
    return bool(sinrs.min() < 10 ** (config.sinr_threshold_db / 10))

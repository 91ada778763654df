"""The paper's schemes. Each is a generator of what an episode's frames deliver."""

import numpy as np

from tests.reference import selection


def mlr_tg_level(conflict, aging, tau=(0.04, 0.16, 0.23), limits=(0.9, 2.3)):
    mild, severe = aging < limits[0], aging >= limits[1]
    if conflict < tau[0]:
        return 0
    if conflict < tau[1]:
        return 0 if severe else 1
    if conflict < tau[2]:
        return 2 if mild else 1
    return 3 if mild else 1 if severe else 2


def mlr_tg(episode):
    while True:
        yield episode.play_level(mlr_tg_level(*episode.statistics()))


def tg3_tr(episode):
    while True:
        yield episode.play_level(3 if episode.statistics()[0] >= 0.16 else 0)


def oracle_l(episode):
    while True:
        yield max(map(episode.play_level, range(4)), key=lambda served: served.rates.sum())


def oracle_c(episode):
    while True:
        yield max(map(episode.transmit, episode.promoted(3)), key=lambda served: served.rates.sum())


def fd_rzf(episode):
    antennas, streams = episode.config.num_antennas, episode.config.num_streams
    flops = 8 * antennas * streams**2 + 8 / 3 * streams**3 + 8 * antennas * streams
    while True:
        channel = episode.channels(episode.instant(flops))[episode.scheduled].conj()
        precoder = selection.rzf(channel, np.eye(antennas), episode.snr)
        yield episode.settle((-1,) * episode.config.num_rf_chains, channel @ precoder, flops)


def omp_rzf(episode):
    c, codebook = episode.config, episode.codebook
    flops = 8 * c.num_rf_chains * (c.num_beams + c.num_rf_chains) * c.num_antennas * c.num_streams
    while True:
        channel = episode.channels(episode.sweep_instant)[episode.scheduled].conj()
        residual = target = selection.rzf(channel, np.eye(c.num_antennas), episode.snr)
        chosen = []
        for _ in range(c.num_rf_chains):
            chosen.append(int(np.linalg.norm(codebook.conj().T @ residual, axis=1).argmax()))
            analog = codebook[:, chosen]
            residual = target - analog @ np.linalg.lstsq(analog, target, rcond=None)[0]
        yield episode.transmit(chosen, flops + episode.flops(0))


def kf_bt(episode):
    c = episode.config
    step, flops = c.frame_ms * 1e-3, episode.flops(0) + 40 * c.num_users
    cosines, noise = (
        -1 + (2 * np.arange(c.num_beams) + 1) / c.num_beams,
        (2 / c.num_beams) ** 2 / 12,
    )
    motion = np.array([[1, step], [0, 1]])
    drift = np.array([[step**3 / 3, step**2 / 2], [step**2 / 2, step]])
    states = [np.array([cosines[beam], 0.0]) for beam in episode.everyone.beams[:, 0]]
    covariances = [np.diag([noise, 1.0]) for _ in states]
    while True:
        ahead = np.array([1, episode.instant(flops) - episode.sweep_instant])
        wanted = [int(np.abs(cosines - states[k] @ ahead).argmin()) for k in episode.scheduled]
        yield episode.transmit(selection.fill(c, episode.report, wanted), flops)
        for k, beam in enumerate(episode.everyone.beams[:, 0]):
            state = motion @ states[k]
            covariance = motion @ covariances[k] @ motion.T + c.kalman_acceleration_density * drift
            gain = covariance[:, 0] / (covariance[0, 0] + noise)
            states[k] = state + gain * (cosines[beam] - state[0])
            covariances[k] = (np.eye(2) - np.outer(gain, [1, 0])) @ covariance


SCHEMES = {
    "mlr-tg": mlr_tg,
    "tg3-tr": tg3_tr,
    "oracle-l": oracle_l,
    "oracle-c": oracle_c,
    "fd-rzf": fd_rzf,
    "omp-rzf": omp_rzf,
    "kf-bt": kf_bt,
}

"""One topology, frame by frame."""

import math
from typing import NamedTuple

import numpy as np

from tests.reference import selection
from tests.reference.channel import Scene, codebook
from uav_beam_env.compiled.draws import PILOTS, uniforms


class Served(NamedTuple):
    beams: tuple
    sinr: np.ndarray
    rates: np.ndarray
    outage: bool
    flops: float


class Episode:
    """Takes its draws from one row of a simulator that has just been reset."""

    def __init__(self, simulator, row):
        self.config = config = simulator.config
        self.scene = Scene(config, simulator.scenes, row, simulator.source.num_paths)
        self.key, self.delay = simulator.clocks.keys[row], simulator.clocks.delays[row]
        self.codebook, self.snr = codebook(config), 10 ** (config.snr_db / 10)
        self.sweep_instant = config.num_beams * config.symbol_us * 1e-6 / 2
        self.averages = np.full(config.num_users, config.pf_initial_rate)
        self.frame = 0
        self._sound()

    def channels(self, instant):
        return self.scene.channels(self.frame * self.config.frame_ms * 1e-3 + instant)

    def _sound(self):
        sweep = self.channels(self.sweep_instant).conj() @ self.codebook
        self.everyone = selection.make_report(self.config, sweep, self.scene.gain)
        self.scheduled = selection.schedule(self.config, self.everyone, self.averages)
        self.report = self.everyone.of(self.scheduled)

    def advance(self, served):
        self.averages += self.config.pf_forgetting * (served.rates - self.averages)
        self.frame += 1
        self._sound()

    def statistics(self):
        c = self.config
        weights = np.array(c.conflict_weights)
        aging = c.aging_speed_weight * self.scene.speed / c.reference_speed_mps
        aging += c.aging_delay_weight * self.delay * 1e3 / c.reference_delay_ms
        return weights @ selection.conflict_terms(c, self.report) / weights.sum(), aging

    def flops(self, level):
        c = self.config
        k, s, n, m = c.num_users, c.num_streams, c.num_rf_chains, c.num_beams
        common = 2 * k * s + n * m + 6 * k + 2 * c.num_sectors + 8 * s * n * c.num_pilots
        common += 16 * s**2 * n + 8 / 3 * s**3
        if level == 0:
            return common
        pool = min(min(3 if level == 3 else 2, c.report_size) ** s, c.max_candidates)
        coarse = s * (3 * c.report_size + 4) + s * math.log2(s) + 2 * n + n * m / 4
        exact = s * c.report_size * n + 24 * s**2 * n + 20 / 3 * s**3
        return common + pool * coarse + min(pool, getattr(c, f"promoted_level_{level}")) * exact

    def instant(self, flops):
        c = self.config
        latency = c.pipeline_latency_us * 1e-6 + flops / (c.processor_gflops * 1e9)
        symbols = c.num_beams + c.num_users + c.num_pilots
        return symbols * c.symbol_us * 1e-6 + self.delay + c.latency_scale * latency

    def correlation(self, level):
        age = self.instant(self.flops(level)) - self.sweep_instant
        doppler = self.scene.speed / self.config.wavelength_m
        return math.exp(-self.config.aging_constant * doppler * age)

    def promoted(self, level):
        return selection.promoted(self.config, self.report, level, self.correlation(level))

    def play_level(self, level):
        c, report = self.config, self.report
        if level == 0:
            return self.transmit(selection.fill(c, report, report.beams[:, 0].tolist()))
        subsets, correlation = self.promoted(level), self.correlation(level)
        rates = [
            selection.predicted_rate(c, report, s, correlation, self.codebook) for s in subsets
        ]
        return self.transmit(subsets[selection.best_first(rates)[0]], self.flops(level))

    def transmit(self, subset, flops=None):
        c, flops = self.config, self.flops(0) if flops is None else flops
        analog = self.codebook[:, sorted(subset)]
        effective = self.channels(self.instant(flops))[self.scheduled].conj() @ analog
        draws = uniforms([self.key], PILOTS, self.frame, 2 * effective.size)
        size, angle = draws.reshape(*effective.shape, 2).transpose(2, 0, 1)
        variance = 1 / (self.snr * c.pilot_boost * c.num_pilots)
        error = np.sqrt(-variance * np.log(size)) * np.exp(2j * np.pi * angle)
        digital = selection.rzf(effective + error, analog, self.snr)
        return self.settle(tuple(sorted(subset)), effective @ digital, flops)

    def settle(self, beams, streams, flops):
        sinr = np.zeros(self.config.num_users)
        sinr[self.scheduled] = selection.sinrs(streams, 1 / self.snr)
        frame, instant = self.config.frame_ms * 1e-3, self.instant(flops)
        window = math.ceil(instant / frame) * frame
        outage = sinr[self.scheduled].min() < 10 ** (self.config.sinr_threshold_db / 10)
        return Served(beams, sinr, (window - instant) / window * np.log2(1 + sinr), outage, flops)

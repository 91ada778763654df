"""Watches each UE's pilot power, to tell when its tracked path is no longer the one to serve."""

from typing import Any

import numpy as np

from uav_beam_env.compiled.jit import entry
from uav_beam_env.config.model import Config
from uav_beam_env.policies.trackers.path_estimator import PathFit

# Chosen on training topologies. A sweep's value is the share of a frame that it is worth spending.
_FORGETTING = 0.3  # The weight of one frame in a path's mean power.
_MISS = 0.25  # Pilots with less than this share of the expected power have missed the path.
_WEAK = 0.2  # A UE is weak, as under blockage, below this share of its peak power.
_MISS_VALUE, _WEAK_MISS_VALUE = 0.5, 0.1  # What a miss adds to the value: usually, and if weak.
_WEAK_VALUE = 0.005  # What each frame of being weak adds.
_RETURNED = 0.3  # Sidelobes that suggest this share of the peak say that a blockage has ended.
_RETURNED_VALUE = 0.1  # What that adds.
_VALUE_DECAY = 0.9  # Factor on the value after a frame that added nothing.
_FALSE_ALARM_DECAY = 0.5  # Factor on a UE's weight after a sweep that found its beam unchanged.
_MAIN_PATH = 0.35  # A path with this share of the peak power counts as the UE's main one.
_MUCH_STRONGER = 10  # A path this much stronger than the tracked one means that the UE was lost.
_ABSENT = 0.02  # A partial sweep that finds less than this share of the peak has missed the UE.
MIN_SNR = 0.3  # A UE that never had this SNR is not worth a sweep.
_LONGEST_WAIT = 0.25  # For the scheduler to run, as a share of its averages' memory.


def scheduler_is_due(config: Config, age: Any) -> Any:
    """Return whether UEs have waited too long to be scheduled, which takes a sweep."""
    return (config.num_users > config.num_streams) & (age * config.pf_forgetting >= _LONGEST_WAIT)


class PowerDropDetector:
    """Adds up the evidence, since the last sweep, that sweeping for a UE would pay.

    Attributes:
        power: (K,) the running mean of the tracked path's power.
        sweep_value: (K,) what a sweep for the UE is worth, as a share of a frame.
        weight: (K,) how much new evidence counts. It falls with each false alarm.
        maybe_outside: (K,) whether the UE may lie outside the last sweep, which was partial. Either
            it was weak there and no full sweep has been tried, or next to nothing was received.
        needs_full_sweep: (K,) whether both hold, so that a full sweep is due at once.
        flops: the work done so far.
    """

    def __init__(self, power: np.ndarray, noise: float) -> None:
        self.power, self._swept_power, self._peak = power, power.copy(), power.copy()
        self.sweep_value, self.weight = np.zeros(len(power)), np.ones(len(power))
        self.maybe_outside, self.needs_full_sweep, self._searched = np.zeros((3, len(power)), bool)
        self._noise, self.flops = noise, 0.0

    @property
    def in_range(self) -> np.ndarray:
        """(K,) whether the UE was ever strong enough to be served."""
        return self._peak > MIN_SNR * self._noise

    def track_was_wrong(self, gains: np.ndarray, full_sweep: bool) -> np.ndarray:
        """Return whose tracks must start anew, if a sweep finds these (K,) gains away from them.

        Either the main path itself was not where it should be, or a full sweep has found a lost UE.
        """
        self.flops += 5 * len(gains)
        main_path = np.minimum(gains, self._swept_power) > _MAIN_PATH * self._peak
        return main_path | (full_sweep & self.maybe_outside & (gains > _MUCH_STRONGER * self.power))

    def update_from_pilots(self, users: np.ndarray, fit: PathFit) -> None:
        """Compare the power in a frame's pilots with what the tracks predicted."""
        state = self.power, self._swept_power, self._peak, self.sweep_value, self.weight
        _add_evidence(users, fit.received, fit.beam_gain, fit.sidelobe_power, self._noise, *state)
        self.flops += 28 * len(users)

    def update_from_sweep(
        self, users: np.ndarray, power: np.ndarray, moved: np.ndarray, full_sweep: bool
    ) -> None:
        """Take in the power that a sweep found on some UEs' tracks, and which of those it moved."""
        decay = np.where(self.sweep_value[users] > 0.05, _FALSE_ALARM_DECAY, 1.0)
        self.weight[users] = np.where(moved, 1.0, np.maximum(self.weight[users] * decay, 0.02))
        share = np.where(self.in_range[users], power / self._peak[users], 1.0)
        self._searched[users] = searched = (self._searched[users] | full_sweep) & (share < _WEAK)
        self.maybe_outside[users] = (share < np.where(searched, _ABSENT, _WEAK)) & (not full_sweep)
        self.needs_full_sweep[:] = False
        self.needs_full_sweep[users] = (share < _ABSENT) & ~searched
        self.power[users], self._swept_power[users], self.sweep_value[users] = power, power, 0.0
        np.maximum(self._peak, self.power, out=self._peak)
        self.flops += 11 * len(users)


@entry
def _add_evidence(
    users: np.ndarray,
    received: np.ndarray,
    beam_gain: np.ndarray,
    sidelobe_power: np.ndarray,
    noise: float,
    power: np.ndarray,
    swept_power: np.ndarray,
    peak: np.ndarray,
    sweep_value: np.ndarray,
    weight: np.ndarray,
) -> None:
    for n in range(len(users)):
        k, share = users[n], beam_gain[n] + 0.05
        weak, evidence = power[k] < _WEAK * peak[k], 0.0
        if received[n] < _MISS * swept_power[k] * beam_gain[n]:
            evidence += _WEAK_MISS_VALUE if weak else _MISS_VALUE
        if weak:
            returned = sidelobe_power[n] > _RETURNED * peak[k]
            evidence += _WEAK_VALUE + (_RETURNED_VALUE if returned else 0.0)
        if peak[k] > MIN_SNR * noise:
            if evidence > 0:
                sweep_value[k] += weight[k] * evidence
            else:
                sweep_value[k] *= _VALUE_DECAY
        power[k] += _FORGETTING * min(share, 1.0) * (received[n] / share - power[k])
        power[k] = max(power[k], 1e-6 * noise)

"""Whether a tracked path is still the one to serve, judged by the power in the pilots."""

from typing import Any

import numpy as np

from uav_beam_env.compiled.jit import entry
from uav_beam_env.config.model import Config
from uav_beam_env.policies.trackers.aperture import Fit

# Chosen on training topologies. A doubt is the share of a frame that a sounding would be worth.
_FORGETTING = 0.3  # The weight of a frame in a path's mean power.
_MISS = 0.25  # Pilots with less than this share of the expected power missed the path.
_LOSS_COST, _MISS_COST = 0.5, 0.1  # The doubt from that, for a bright UE and for a dim one.
_DIM, _DIM_COST = 0.2, 0.005  # Below this share of its peak a UE is dim, and doubted each frame.
_BACK, _BACK_COST = 0.3, 0.1  # Sidelobes that suggest this share say that its path is back.
_PATIENCE = 0.9  # What remains of the doubts after a frame without one.
_VAIN = 0.5  # What remains of the heed after a sounding that changed nothing.
_SAME = 0.35  # A path with this share of the peak counts as the UE's main one.
_BRIGHTER = 10  # One this much stronger than the tracked one is a find.
_GONE = 0.02  # A partial sweep that finds less than this share of the peak has not found the UE.
MIN_SNR = 0.3  # A UE that never had this SNR is not worth a sweep.
_LONGEST_WAIT = 0.25  # For the scheduler to run, as a share of its averages' memory.


def scheduler_is_due(config: Config, age: Any) -> Any:
    """Return whether UEs have waited too long to be scheduled, which takes a sweep."""
    return (config.num_users > config.num_streams) & (age * config.pf_forgetting >= _LONGEST_WAIT)


class PowerDropDetector:
    """Each UE's powers, and the case for sounding that has built up since the last sweep.

    Attributes:
        power: (K,) the tracked path's running mean.
        worth: (K,) what sounding for the UE is worth, as a share of a frame.
        heed: (K,) how far its doubts count. It falls with each sounding that they caused in vain.
        unfound: (K,) whether it may lie outside the partial sweep that last heard it: it was dim
            and no full sweep has looked since it dimmed, or next to nothing was heard.
        vanished: (K,) whether both hold of the last sweep, so that a full one is due at once.
    """

    def __init__(self, power: np.ndarray, noise: float) -> None:
        self.power, self._found, self._peak = power, power.copy(), power.copy()
        self.worth, self.heed, self._noise = np.zeros(len(power)), np.ones(len(power)), noise
        self.unfound, self.vanished, self._searched = np.zeros((3, len(power)), bool)
        self.flops = 0.0

    @property
    def audible(self) -> np.ndarray:
        """(K,) whether the UE was ever strong enough to be served."""
        return self._peak > MIN_SNR * self._noise

    def misled(self, gains: np.ndarray, full: bool) -> np.ndarray:
        """Return whose tracks cannot be trusted, if a sweep finds these (K,) gains off them.

        Either the main path itself was not where it should be, or a full sweep has found a lost UE.
        """
        self.flops += 5 * len(gains)
        same = np.minimum(gains, self._found) > _SAME * self._peak
        return same | (full & self.unfound & (gains > _BRIGHTER * self.power))

    def hear_pilots(self, users: np.ndarray, fit: Fit) -> None:
        """Take in a frame."""
        own = self.power, self._found, self._peak, self.worth, self.heed
        _judge(users, fit.received, fit.caught, fit.around, self._noise, *own)
        self.flops += 28 * len(users)

    def hear_sweep(
        self, users: np.ndarray, power: np.ndarray, moved: np.ndarray, full: bool
    ) -> None:
        """Take in the power that a sweep found on some UEs' tracks, and which of those it moved."""
        vain = np.where(self.worth[users] > 0.05, _VAIN, 1.0)
        self.heed[users] = np.where(moved, 1.0, np.maximum(self.heed[users] * vain, 0.02))
        left = np.where(self.audible[users], power / self._peak[users], 1.0)
        self._searched[users] = searched = (self._searched[users] | full) & (left < _DIM)
        self.unfound[users] = (left < np.where(searched, _GONE, _DIM)) & (not full)
        self.vanished[:] = False
        self.vanished[users] = (left < _GONE) & ~searched
        self.power[users], self._found[users], self.worth[users] = power, power, 0.0
        np.maximum(self._peak, self.power, out=self._peak)
        self.flops += 11 * len(users)


@entry
def _judge(
    users: np.ndarray,
    received: np.ndarray,
    caught: np.ndarray,
    around: np.ndarray,
    noise: float,
    power: np.ndarray,
    found: np.ndarray,
    peak: np.ndarray,
    worth: np.ndarray,
    heed: np.ndarray,
) -> None:
    for n in range(len(users)):
        k, share = users[n], caught[n] + 0.05
        dim, doubt = power[k] < _DIM * peak[k], 0.0
        if received[n] < _MISS * found[k] * caught[n]:
            doubt += _MISS_COST if dim else _LOSS_COST
        if dim:
            doubt += _DIM_COST + _BACK_COST * (around[n] > _BACK * peak[k])
        if peak[k] > MIN_SNR * noise:
            worth[k] = worth[k] + heed[k] * doubt if doubt else worth[k] * _PATIENCE
        power[k] += _FORGETTING * min(share, 1.0) * (received[n] / share - power[k])
        power[k] = max(power[k], 1e-6 * noise)

"""The two statistics that MLR-TG decides on: conflict score and aging severity."""

from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.compiled.jit import stage
from uav_beam_env.config.model import Config
from uav_beam_env.link.state import FEATURES, Link

CONFLICT, AGING, SECTORS, COLLISIONS, AMBIGUITY, FILL, SPEED, DELAY = range(len(FEATURES))


class ConflictModel(NamedTuple):
    """The weights and references of the two statistics."""

    weights: np.ndarray  # of the four counts; they sum to one
    reference_speed: float
    reference_delay: float
    speed_weight: float
    delay_weight: float

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the model from a configuration."""
        return cls(
            np.array(config.conflict_weights) / sum(config.conflict_weights),
            config.reference_speed_mps,
            config.reference_delay_ms * 1e-3,
            config.aging_speed_weight,
            config.aging_delay_weight,
        )


@stage
def compute_statistics(link: Link, b: int) -> None:
    """Compute the conflict score and the aging severity of a new report, which ends the sweep.

    The conflict score is a weighted mean of four shares: pairs of UEs in one sector, pairs on one
    beam, ambiguous reports, and spare RF chains. The aging severity is
    `A = alpha_v v / v_ref + alpha_tau tau_fb / tau_ref`.
    """
    if not link.sweeps.due[b]:
        return
    link.sweeps.due[b] = False
    model, reports, features = link.conflict, link.reports, link.clocks.features[b]
    scheduled, strongest = reports.scheduled[b], link.precoding.unsorted
    sectors = link.search.wanted
    same_sector = same_beam = ambiguous = distinct = 0
    for s in range(len(scheduled)):
        strongest[s] = beam = reports.beams[b, scheduled[s], 0]
        sectors[s] = sector = link.codebook.sectors[beam]
        sharing = 0
        for earlier in range(s):
            same_sector += sectors[earlier] == sector
            sharing += strongest[earlier] == beam
        same_beam += sharing
        distinct += sharing == 0
        ambiguous += reports.ambiguous[b, scheduled[s]]
    pairs = max(len(scheduled) * (len(scheduled) - 1) // 2, 1)
    features[SECTORS] = (same_sector - same_beam) / pairs
    features[COLLISIONS] = same_beam / pairs
    features[AMBIGUITY] = ambiguous / len(scheduled)
    features[FILL] = 1 - distinct / link.out.beams.shape[1]
    features[CONFLICT] = 0.0
    for term in range(len(model.weights)):
        features[CONFLICT] += model.weights[term] * features[SECTORS + term]
    features[SPEED] = link.clocks.speeds[b] / model.reference_speed
    features[DELAY] = link.clocks.delays[b] / model.reference_delay
    features[AGING] = model.speed_weight * features[SPEED] + model.delay_weight * features[DELAY]

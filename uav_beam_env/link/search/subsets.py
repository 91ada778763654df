"""From the beams that UEs want to a subset of exactly N_RF distinct beams.

If UEs want the same beam, RF chains are left over. The beams that those get are the *fillers*.
"""

import math

import numpy as np

from uav_beam_env.compiled.jit import entry, inline, kernel
from uav_beam_env.compiled.lanes import padded, tag, untag
from uav_beam_env.compiled.vectorised import next_best
from uav_beam_env.config.model import Config
from uav_beam_env.link.sounding.report import ReportBuffers


def filler_scratch(config: Config) -> tuple[np.ndarray, np.ndarray]:
    """Return `rank_fillers`' `sums`, which are zeros between uses, and its `ranked`."""
    listed = config.num_streams * config.report_size + config.num_rf_chains
    return np.zeros(config.num_beams), np.zeros(padded(listed))


@kernel
def rank_fillers(
    reports: ReportBuffers, b: int, sums: np.ndarray, ranked: np.ndarray, fillers: np.ndarray
) -> None:
    """Write the N_RF beams with the largest reported gain, summed over the scheduled UEs.

    Only reported beams can be among them, or else the first of the codebook, which win a tie.
    """
    beams, gains, scheduled = reports.beams[b], reports.gains[b], reports.scheduled[b]
    for k in scheduled:
        for rank in range(beams.shape[1]):
            sums[np.uint64(beams[k, rank])] += gains[k, rank]
    for beam in range(len(fillers)):
        ranked[beam] = tag(max(sums[beam], 1e-300), beam)
    count = len(fillers)
    for k in scheduled:
        for rank in range(beams.shape[1]):
            beam = beams[k, rank]
            ranked[np.uint64(count)] = tag(max(sums[np.uint64(beam)], 1e-300), beam)
            count += 1
    best = math.inf
    for i in range(len(fillers)):
        best = next_best(ranked, count, best)
        fillers[i] = untag(best)
    for n in range(count):
        sums[np.uint64(untag(ranked[n]))] = 0.0


@inline
def drop_duplicates(wanted: np.ndarray, taken: np.ndarray, subset: np.ndarray) -> int:
    """Start a subset with the distinct beams of `wanted`, flag them in `taken`, and count them."""
    size = 0
    for n in range(len(wanted)):
        beam = np.uint64(wanted[n])
        subset[np.uint64(size)] = beam
        size += not taken[beam]
        taken[beam] = True
    return size


@inline
def fill(size: int, fillers: np.ndarray, taken: np.ndarray, subset: np.ndarray) -> None:
    """Give the spare RF chains of a started subset the best unused fillers, and clear `taken`."""
    filled, place = size, 0
    while filled < len(subset):
        subset[filled] = fillers[place]
        filled, place = filled + (not taken[fillers[place]]), place + 1
    for n in range(size):
        taken[np.uint64(subset[n])] = False


@entry
def _complete_all(
    wanted: np.ndarray,
    reports: ReportBuffers,
    scratch: tuple[np.ndarray, np.ndarray],
    fillers: np.ndarray,
    taken: np.ndarray,
    subsets: np.ndarray,
) -> None:
    sums, ranked = scratch
    for b in range(len(wanted)):
        rank_fillers(reports, b, sums, ranked, fillers)
        fill(drop_duplicates(wanted[b], taken, subsets[b]), fillers, taken, subsets[b])


def complete_subsets(wanted: np.ndarray, reports: ReportBuffers, config: Config) -> np.ndarray:
    """Complete a batch of wanted beams, shape (B, at most N_RF), as every level does."""
    subsets = np.zeros((len(wanted), config.num_rf_chains), np.int64)
    fillers, taken = np.zeros(config.num_rf_chains, np.int64), np.zeros(config.num_beams, np.bool_)
    wanted = np.array(wanted, np.int64, order="C")
    _complete_all(wanted, reports, filler_scratch(config), fillers, taken, subsets)
    return subsets

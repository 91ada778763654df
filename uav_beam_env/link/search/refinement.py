"""A refinement level's search: score the pool coarsely, promote a few, keep the best predicted.

It reads the report alone. Each row's level is its entry of `link.actions`.

A *subset* is exactly N_RF distinct beams. If UEs want the same beam, RF chains are left over. The
beams that those get are the *fillers*.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.compiled.draws import mix
from uav_beam_env.compiled.jit import Stage, entry, inline, kernel, stage
from uav_beam_env.compiled.lanes import WIDTH, padded, store, tag, untag
from uav_beam_env.compiled.vectorised import (
    GROUP,
    next_best,
    pop_best,
    prepare_group_maxima,
    prepare_ranking,
)
from uav_beam_env.config.model import Config
from uav_beam_env.link import costs
from uav_beam_env.link.outcome import NO_ACTION
from uav_beam_env.link.search.coarse import combination_tables, score_pool, scoring_order
from uav_beam_env.link.search.utility import predicted_correlation, predicted_utilities
from uav_beam_env.link.sounding.report import ReportBuffers
from uav_beam_env.link.state import Link, planned_instant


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


_STAGGER = 33 * WIDTH  # Rows that are a multiple of 4 KiB apart would evict each other.
_POOL = np.dtype(
    [("correlation", np.float64), ("table", np.int64), ("size", np.int64), ("promoted", np.int64)]
)


class Levels(NamedTuple):
    """The pools and costs of the levels. `coarse.py` describes the last four arrays."""

    cap: int  # the most candidates in a pool
    candidates: np.ndarray  # (levels,)
    promoted: np.ndarray  # (levels,) subsets whose rate is predicted
    flops: np.ndarray  # (levels,)
    feedback_bits: float
    tables: np.ndarray
    order: np.ndarray
    option_bits: np.ndarray
    block_bits: np.ndarray

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the model from a configuration."""
        levels = range(costs.NUM_LEVELS)
        return cls(
            config.max_candidates,
            np.array([costs.level_candidates(config, level) for level in levels], np.int64),
            np.array([costs.level_promoted(config, level) for level in levels], np.int64),
            np.array([costs.level_flops(config, level) for level in levels]),
            float(costs.feedback_bits(config, "compact")),
            combination_tables(config.num_streams, config.max_candidates),
            *scoring_order(config.num_streams, config.max_candidates),
        )


class SearchScratch(NamedTuple):
    """One thread's working arrays. `sums`, `slots` and `taken` are zeros between uses."""

    sums: np.ndarray  # (M,) each beam's reported gain, summed over the scheduled UEs
    ranked: np.ndarray  # (S L_r + N_RF,) the sums of the possible fillers
    pool: np.ndarray  # (1,) _POOL, what one stage tells the next
    ranks: np.ndarray  # (S, 3) each option's place in the UE's report
    option_beams: np.ndarray  # (S, 3) each option's beam
    table_rows: np.ndarray  # (S,) each UE's row of the combination table
    wanted: np.ndarray  # (S,) a beam for each scheduled UE; two may be the same
    fillers: np.ndarray  # (N_RF,) the beams for spare RF chains, best first
    slots: np.ndarray  # (M,) each offered beam's slot; see `coarse.py`
    taken: np.ndarray  # (M,) whether a beam is in the subset that is being built
    present: np.ndarray  # (slots, candidates / 8) a bit for each candidate that holds a slot
    load_rows: np.ndarray  # (slots,) each slot's row of `users`
    users: np.ndarray  # (3 S / 2 + 2, candidates) how many UEs are on a beam; ones at first
    slot_bits: np.ndarray  # (slots,) the block bits on which a slot's use depends
    factors: np.ndarray  # (S, candidates) each UE's `1 + SINR`
    depends: np.ndarray  # (S,) the block bits on which that depends
    block: np.ndarray  # (WIDTH,) one block's scores
    offered_slots: np.ndarray  # (L_r,) the slots of one UE's reported beams
    offered_changes: np.ndarray  # (L_r,) what each adds to the UE's interference
    scores: np.ndarray  # (candidates,)
    group_maxima: np.ndarray  # (candidates / GROUP,) the best score of each group
    signatures: np.ndarray  # (a power of two above twice the candidates,) hashes of subsets

    @classmethod
    def of(cls, config: Config) -> Self:
        """Allocate."""
        streams, width = config.num_streams, padded(config.max_candidates)
        slots = 3 * streams + config.num_rf_chains + 1
        return cls(
            *filler_scratch(config),
            pool=np.zeros(1, _POOL),
            ranks=np.zeros((streams, 3), np.int64),
            option_beams=np.zeros((streams, 3), np.int64),
            table_rows=np.zeros(streams, np.int64),
            wanted=np.zeros(streams, np.int64),
            fillers=np.zeros(config.num_rf_chains, np.int64),
            slots=np.zeros(config.num_beams, np.int64),
            taken=np.zeros(config.num_beams, np.bool_),
            present=np.zeros((slots, width // WIDTH), np.uint8),
            load_rows=np.zeros(slots, np.int64),
            users=np.ones((3 * streams // 2 + 2, width + _STAGGER)),
            slot_bits=np.zeros(slots, np.int64),
            factors=np.zeros((streams, width + _STAGGER)),
            depends=np.zeros(streams, np.int64),
            block=np.zeros(WIDTH),
            offered_slots=np.zeros(config.report_size, np.uint64),
            offered_changes=np.zeros(config.report_size),
            scores=np.zeros(width),
            group_maxima=np.zeros(padded(width // GROUP + 1)),
            signatures=np.zeros(2 << width.bit_length(), np.uint64),
        )


@stage
def complete_wanted(link: Link, b: int) -> None:
    """Turn `wanted`, a beam for each scheduled UE, into the row's N_RF distinct beams."""
    scratch, beams = link.search, link.out.beams[b]
    size = drop_duplicates(scratch.wanted, scratch.taken, beams)
    if size < len(beams) or link.actions[b] > 0:  # A search goes on to need the fillers.
        rank_fillers(link.reports, b, scratch.sums, scratch.ranked, scratch.fillers)
    fill(size, scratch.fillers, scratch.taken, beams)


@stage
def open_search(link: Link, b: int) -> None:
    """Record the level's cost, and start from each UE's strongest beam, which is level 0."""
    level, summary, model, reports = link.actions[b], link.out.summary[b], link.levels, link.reports
    summary["level"], summary["action"], summary["flops"] = level, NO_ACTION, model.flops[level]
    summary["candidates"], summary["feedback_bits"] = model.candidates[level], model.feedback_bits
    for s in range(reports.scheduled.shape[1]):
        link.search.wanted[s] = reports.beams[b, reports.scheduled[b, s], 0]
    age = planned_instant(link, b, model.flops[level]) - link.timeline.sweep_instant
    link.search.pool[0]["correlation"] = predicted_correlation(link, b, age)


@inline
def _complete_candidate(link: Link, candidate: int, subset: np.ndarray) -> np.uint64:
    """Write a candidate's subset. Return a 64-bit hash of it that ignores the beams' order."""
    scratch = link.search
    table = link.levels.tables[scratch.pool[0]["table"]]
    for s in range(len(scratch.wanted)):
        option = table[np.uint64(scratch.table_rows[s]), np.uint64(candidate)]
        scratch.wanted[s] = scratch.option_beams[s, option]
    fill(
        drop_duplicates(scratch.wanted, scratch.taken, subset),
        scratch.fillers,
        scratch.taken,
        subset,
    )
    signature = np.uint64(0)
    for n in range(len(subset)):
        signature += mix(np.uint64(subset[n] + 1))
    return signature


@stage
def keep_first(link: Link, b: int) -> None:
    """`subset_score="first"`: drop each candidate whose subset an earlier one gives too."""
    if link.actions[b] == 0:
        return
    scratch, seen = link.search, link.search.signatures
    mask = np.uint64(len(seen) - 1)
    for place in range(len(seen)):
        seen[place] = 0
    for candidate in range(scratch.pool[0]["size"]):
        signature = _complete_candidate(link, candidate, link.shortlists[b, 0])
        slot = signature & mask
        while seen[slot] != 0 and seen[slot] != signature:
            slot = (slot + np.uint64(1)) & mask
        if seen[slot] == signature:
            scratch.scores[candidate] = 0.0
        seen[slot] = signature


@stage
def promote(link: Link, b: int) -> None:
    """Complete candidates in order of score, until the level's number of distinct subsets stand.

    They go into the row's shortlist, padded with the last of them.
    """
    if link.actions[b] == 0:
        return
    scratch, subsets = link.search, link.shortlists[b]
    size, limit = scratch.pool[0]["size"], link.levels.promoted[link.actions[b]]
    prepare_ranking(scratch.scores, size)
    prepare_group_maxima(scratch.scores, size, scratch.group_maxima)
    count = 0
    for _ in range(size):
        best = pop_best(scratch.scores, size, scratch.group_maxima)
        signature, fresh = _complete_candidate(link, untag(best), subsets[count]), True
        for earlier in range(count):
            fresh &= scratch.signatures[earlier] != signature
        scratch.signatures[count] = signature
        count += fresh
        if count == limit:
            break
    scratch.pool[0]["promoted"] = count
    for spare in range(count, limit):
        for n in range(subsets.shape[1]):
            subsets[spare, n] = subsets[count - 1, n]


@stage
def pick_best(link: Link, b: int) -> None:
    """Take the promoted subset of the highest predicted utility."""
    if link.actions[b] == 0:
        return
    scratch, count = link.search, link.search.pool[0]["promoted"]
    for first in range(0, count, WIDTH):
        store(scratch.scores, first, predicted_utilities(link, b, first, min(first + WIDTH, count)))
    prepare_ranking(scratch.scores, count)
    winner = untag(next_best(scratch.scores, count, math.inf))
    for n in range(link.out.beams.shape[1]):
        link.out.beams[b, n] = link.shortlists[b, winner, n]


def search_stages(config: Config) -> list[Stage]:
    """Return the stages that choose a row's beams at its level."""
    reading = [keep_first] if config.subset_score == "first" else []
    return [open_search, complete_wanted, score_pool, *reading, promote, pick_best]

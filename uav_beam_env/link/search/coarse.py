"""The pool of a level's candidates, and their coarse scores, eight candidates at a time.

A candidate's score is the sum over UEs of `log2(1 + g / D)`. `g` is the UE's reported gain on its
own beam, and `D` is noise, plus `kappa_res` times its gains on the other distinct beams, plus `g`
for each other UE on its beam, plus leakage from each distinct beam that it did not report.
With `coarse_score="subset"`, a candidate's beams include the fillers of its spare RF chains.

`reference/search.py` computes this plainly; the rest is for speed. A *block* is eight candidates,
one in each SIMD lane. A set of candidates is a row of bits, one byte for each block. Each beam that
the pool offers gets a small number, its *slot*. A UE's term depends on the options of few others,
so it is computed only for the blocks that differ in those; see `scoring_order`.
"""

from functools import cache, lru_cache
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.compiled.jit import inline, stage
from uav_beam_env.compiled.lanes import WIDTH, Lanes, less_bits, load, padded, splat, sqrt, store
from uav_beam_env.compiled.threads import aligned
from uav_beam_env.config.model import Config
from uav_beam_env.link.state import Link


@lru_cache(maxsize=4)
def combination_tables(streams: int, cap: int) -> np.ndarray:
    """Return which option each UE takes in each candidate, shape (S + 2, S, padded cap).

    Table `n <= S` is for `n` UEs with two options, and its other rows are zero. Table `S + 1` is
    for three options each. Candidates are in order of total deviation from the strongest options,
    then in lexicographic order, and stop at `cap`. The full product is never built.
    """

    @cache
    def with_deviation(users: int, options: int, deviation: int) -> np.ndarray:
        """Return the first `cap` combinations whose option numbers add up to `deviation`."""
        if users == 0 or not 0 <= deviation <= users * (options - 1):
            return np.zeros((int(deviation == 0), users), np.uint8)
        rests = [with_deviation(users - 1, options, deviation - first) for first in range(options)]
        return np.vstack([np.insert(rest, 0, i, axis=1) for i, rest in enumerate(rests)])[:cap]

    tables = np.zeros((streams + 2, streams, padded(min(cap, 3**streams))), np.uint8)
    for index, table in enumerate(tables):
        users, options = (index, 2) if index <= streams else (streams, 3)
        filled, deviation, size = 0, 0, min(cap, options**users)
        while filled < size:
            rows = with_deviation(users, options, deviation)[: size - filled]
            table[:users, filled : filled + len(rows)] = rows.T
            filled, deviation = filled + len(rows), deviation + 1
    return tables


@lru_cache(maxsize=4)
def scoring_order(streams: int, cap: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each table's candidates in the order in which they are scored, eight to a block.

    A table that holds every combination of two options is scored in binary order. Its first three
    rows then vary within a block, and each other row is one bit of the block's number.

    Returns:
        order: (S + 2, padded cap) the candidates.
        option_bits: (S + 2, S, 3, blocks) a bit for each candidate where the row has the option.
        block_bits: (S + 2, S) the bits of a block's number on which the row's option depends.
    """
    tables = combination_tables(streams, cap)
    order = np.tile(np.arange(tables.shape[2], dtype=np.uint16), (len(tables), 1))
    block_bits = np.full(tables.shape[:2], -1, np.int64)
    for users in range(min(streams + 1, cap.bit_length())):
        weights = 1 << np.arange(users)
        order[users, : 2**users] = np.argsort(weights @ tables[users, :users, : 2**users])
        block_bits[users] = 0
        block_bits[users, :users] = weights // WIDTH
    ordered = np.stack([table[:, columns] for table, columns in zip(tables, order, strict=True)])
    option_bits = np.stack([np.packbits(ordered == n, -1, "little") for n in range(3)], axis=2)
    return order, np.ascontiguousarray(option_bits), block_bits


@inline
def list_options(link: Link, b: int, level: int) -> tuple[int, int, int]:
    """Write each UE's options, as ranks in its report and as beams, and its row of the table.

    Level 1 offers the two strongest reported beams of the dominant sector, levels 2 and 3 the two
    and three strongest of all. Returns the table, the options per UE and the size of the pool.
    """
    beams, scheduled, scratch = link.reports.beams[b], link.reports.scheduled[b], link.search
    streams, sectors = len(scheduled), link.codebook.sectors
    options = 3 if level == 3 and beams.shape[1] >= 3 else 2
    choosing, size = 0, 1
    for s in range(streams):
        reported, second = beams[scheduled[s]], 1
        if level == 1:
            second = 0
            for rank in range(len(reported) - 1, 0, -1):
                second = rank if sectors[reported[rank]] == sectors[reported[0]] else second
        scratch.ranks[s, 0], scratch.ranks[s, 1], scratch.ranks[s, 2] = 0, second, options - 1
        for option in range(options):
            scratch.option_beams[s, option] = reported[scratch.ranks[s, option]]
        # The last row is zeros, when not every UE chooses.
        scratch.table_rows[s] = choosing if second else streams - 1
        if second:
            choosing, size = choosing + 1, min(size * options, link.levels.cap)
    return (streams + 1 if options == 3 else choosing), options, size


_DISTINCT, _SINGLE_USER = range(2)  # Rows of `users`: distinct beams, and all ones.


class CoarseModel(NamedTuple):
    """The constants of the coarse score."""

    residual: float
    leakage: float
    aged: bool  # whether the aged part of a report counts as noise
    discounted: bool  # whether it is also taken off the gains
    completed: bool  # whether a candidate's fillers count
    spread: np.ndarray  # (256, WIDTH) each byte's bits

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the model from a configuration."""
        return cls(
            residual=config.residual_interference,
            leakage=0.0 if config.coarse_score == "reported" else config.leakage,
            aged=config.coarse_score in ("aged", "subset"),
            discounted=config.coarse_score == "aged",
            completed=config.coarse_score == "subset",
            spread=aligned((np.arange(256)[:, None] >> np.arange(WIDTH) & 1).astype(float)),
        )


@inline
def rate_factor(one_plus_sinr: Lanes, streams: int) -> Lanes:
    """Return a UE's factor of a product that ranks candidates as their sum of rates would.

    A product needs no logarithm. With many UEs, roots keep it from overflowing.
    """
    while streams > 8:
        one_plus_sinr, streams = sqrt(one_plus_sinr), (streams + 1) // 2
    return one_plus_sinr


@inline
def _offer_beams(link: Link, table: int, options: int, blocks: int) -> tuple[int, int]:
    """Give each offered beam a slot. `slots` comes in as zeros.

    `present[slot]` marks the candidates that hold the beam, `users[load_rows[slot]]` counts the UEs
    on it, and `slot_bits[slot]` has the block bits of those it is offered to. Returns the block
    bits on which the number of distinct beams depends, and the next free slot.
    """
    scratch, spread = link.search, link.coarse.spread
    used, next_load_row = 1, _SINGLE_USER + 1
    contested = 0
    slots, users = scratch.slots, scratch.users
    load_rows, slot_bits = scratch.load_rows, scratch.slot_bits
    for n in range(blocks):
        store(users, (_DISTINCT, n * WIDTH), splat(len(scratch.ranks)))
    for s in range(len(scratch.ranks)):
        row = np.uint64(scratch.table_rows[s])
        bits = link.levels.block_bits[table, row]
        for option in range(options if scratch.ranks[s, 1] else 1):
            beam = scratch.option_beams[s, option]
            taking = link.levels.option_bits[table, row, option]
            if slots[beam] == 0:
                slots[beam], load_rows[used], slot_bits[used] = used, _SINGLE_USER, bits
                holding, used = scratch.present[used], used + 1
                for n in range(blocks):
                    holding[n] = taking[n]
                continue
            slot = slots[beam]
            slot_bits[slot] |= bits
            holding, contested = scratch.present[slot], contested | slot_bits[slot]
            if load_rows[slot] == _SINGLE_USER:
                load_rows[slot], next_load_row = next_load_row, next_load_row + 1
                for n in range(blocks):
                    store(users, (next_load_row - 1, n * WIDTH), load(spread, (holding[n], 0)))
            load_row = load_rows[slot]
            for n in range(blocks):
                c, again = n * WIDTH, load(spread, (holding[n] & taking[n], 0))
                store(users, (_DISTINCT, c), load(users, (_DISTINCT, c)) - again)
                store(
                    users, (load_row, c), load(users, (load_row, c)) + load(spread, (taking[n], 0))
                )
                holding[n] |= taking[n]
    return contested, used


@inline
def _offer_fillers(link: Link, blocks: int, depends: int, used: int) -> None:
    """Add each filler, best first, to the candidates that lack it and still have a spare chain.

    Whether a chain is spare depends on the block bits `depends`, and on those of earlier fillers.
    """
    scratch, spread = link.search, link.coarse.spread
    slots, users, slot_bits = scratch.slots, scratch.users, scratch.slot_bits
    for beam in scratch.fillers:
        if slots[beam] == 0:
            for n in range(blocks):
                scratch.present[used, n] = 0
            slots[beam], slot_bits[used], used = used, 0, used + 1
        slot, any_spare, any_taking = np.uint64(slots[beam]), 0, 0
        holding = scratch.present[slot]
        for n in range(blocks):
            distinct = load(users, (_DISTINCT, n * WIDTH))
            spare = less_bits(distinct, len(scratch.fillers))
            taking = spare & ~holding[n]
            store(users, (_DISTINCT, n * WIDTH), distinct + load(spread, (taking, 0)))
            holding[n] |= taking
            any_spare |= np.int64(spare)  # type: ignore[assignment]
            any_taking |= np.int64(taking)  # type: ignore[assignment]
        if not any_spare:
            return
        if any_taking:
            slot_bits[slot] = depends = depends | slot_bits[slot]


@inline
def _score_user(
    link: Link, b: int, s: int, option_bits: np.ndarray, options: int, blocks: int, depends: int
) -> None:
    """Write one UE's factor `1 + g / D`, for the blocks whose number has only bits of `depends`."""
    model, scratch, k = link.coarse, link.search, link.reports.scheduled[b, s]
    beams, gains, ranks = link.reports.beams[b, k], link.reports.gains[b, k], scratch.ranks[s]
    slots, users, load_rows, spread = scratch.slots, scratch.users, scratch.load_rows, model.spread
    correlation = scratch.pool[0]["correlation"] if model.aged else 1.0
    noise = link.constants[b].noise + (1 - correlation * correlation) * gains[0]
    coherence = correlation * correlation if model.discounted else 1.0
    leak = model.leakage * gains[len(gains) - 1]
    offered = 0  # The UE's reported beams that the pool offers to anyone.
    for rank in range(len(beams)):
        slot = np.uint64(slots[np.uint64(beams[rank])])
        scratch.offered_slots[np.uint64(offered)] = slot
        scratch.offered_changes[np.uint64(offered)] = (
            model.residual * coherence * gains[rank] - leak
        )
        offered, depends = offered + (slot != 0), depends | scratch.slot_bits[slot]
    first, second, third = ranks[0], ranks[1], ranks[options - 1]
    gain_1, gain_2 = coherence * gains[first], coherence * gains[second]
    gain_3 = coherence * gains[third]
    row_1, row_2 = load_rows[slots[beams[first]]], load_rows[slots[beams[second]]]
    row_3 = load_rows[slots[beams[third]]]
    served_share = 1 + model.residual  # The UE's beam is in both sums, and belongs in neither.
    scratch.depends[s], block = depends, 0
    while True:
        n, c = np.uint64(block), block * WIDTH
        floor = load(users, (_DISTINCT, c)) * leak + noise
        for place in range(offered):
            present = load(spread, (scratch.present[scratch.offered_slots[place], n], 0))
            floor = floor + present * scratch.offered_changes[place]
        on_1, on_2 = load(spread, (option_bits[0, n], 0)), load(spread, (option_bits[1, n], 0))
        gain = on_1 * gain_1 + on_2 * gain_2
        sharing = on_1 * load(users, (row_1, c)) + on_2 * load(users, (row_2, c))
        if options == 3:
            on_3 = load(spread, (option_bits[2, n], 0))
            gain, sharing = gain + on_3 * gain_3, sharing + on_3 * load(users, (row_3, c))
        disturbance = floor + gain * (sharing - served_share)
        store(scratch.factors, (s, c), rate_factor(1.0 + gain / disturbance, len(scratch.ranks)))
        block = (block - depends) & depends  # The next number made of those bits.
        if not 0 < block < blocks:
            return


@stage
def score_pool(link: Link, b: int) -> None:
    """Write the coarse scores of the pool of the row's level."""
    level, scratch = link.actions[b], link.search
    if level == 0:
        return
    table, options, size = list_options(link, b, level)
    scratch.pool[0]["table"], scratch.pool[0]["size"] = table, size
    option_bits, order = link.levels.option_bits[table], link.levels.order[table]
    blocks, streams = (size + WIDTH - 1) // WIDTH, len(scratch.ranks)
    contested, used = _offer_beams(link, table, options, blocks)
    if link.coarse.completed:
        _offer_fillers(link, blocks, contested, used)
        contested = 0  # Every candidate now holds N_RF distinct beams.
    for s in range(streams):
        _score_user(link, b, s, option_bits[scratch.table_rows[s]], options, blocks, contested)
    for n in range(blocks):
        score = splat(1.0)
        for s in range(streams):
            score *= load(scratch.factors, (s, (n & scratch.depends[s]) * WIDTH))
        store(scratch.block, 0, score)
        for lane in range(WIDTH):
            scratch.scores[order[np.uint64(n * WIDTH + lane)]] = scratch.block[lane]
    for s in range(streams):
        for option in range(options):
            scratch.slots[scratch.option_beams[s, option]] = 0
    for beam in scratch.fillers:
        scratch.slots[beam] = 0

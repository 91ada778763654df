"""The candidate pools: each UE's options, and their combinations in order of deviation."""

from functools import cache, lru_cache

import numpy as np

from uav_beam_env.compiled.jit import inline
from uav_beam_env.compiled.lanes import WIDTH, padded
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

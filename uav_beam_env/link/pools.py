"""The candidate pools: each UE's options, and their combinations in order of deviation."""

from functools import cache, lru_cache

import numpy as np

from uav_beam_env.compiled.jit import kernel
from uav_beam_env.compiled.lanes import padded


@lru_cache(maxsize=4)
def combination_tables(streams: int, cap: int) -> np.ndarray:
    """Return which option each UE takes in each candidate, shape (S + 2, S, padded cap).

    Table `n <= S` is for `n` UEs with two options, and its other rows are zero. Table `S + 1` is
    for three options each. Candidates are in order of total deviation from the strongest options,
    then in lexicographic order, and stop at `cap`. The full product is never built.
    """

    @cache
    def shell(users: int, options: int, deviation: int) -> np.ndarray:
        if users == 0 or not 0 <= deviation <= users * (options - 1):
            return np.zeros((int(deviation == 0), users), np.uint8)
        rests = [shell(users - 1, options, deviation - first) for first in range(options)]
        return np.vstack([np.insert(rest, 0, i, axis=1) for i, rest in enumerate(rests)])[:cap]

    tables = np.zeros((streams + 2, streams, padded(min(cap, 3**streams))), np.uint8)
    for index, table in enumerate(tables):
        users, options = (index, 2) if index <= streams else (streams, 3)
        filled, deviation, size = 0, 0, min(cap, options**users)
        while filled < size:
            rows = shell(users, options, deviation)[: size - filled]
            table[:users, filled : filled + len(rows)] = rows.T
            filled, deviation = filled + len(rows), deviation + 1
    return tables


@kernel
def list_options(
    beams: np.ndarray,
    scheduled: np.ndarray,
    level: int,
    beams_per_sector: int,
    cap: int,
    ranks: np.ndarray,
    table_rows: np.ndarray,
) -> tuple[int, int, int]:
    """Write each UE's options as ranks in its report, and its row of the combination table.

    Level 1 offers the two strongest reported beams of the dominant sector, levels 2 and 3 the two
    and three strongest of all. Returns the table, the options per UE and the size of the pool.
    """
    streams = len(scheduled)
    options = 3 if level == 3 and beams.shape[1] >= 3 else 2
    choosing, size = 0, 1
    for s, k in enumerate(scheduled):
        ranks[s, 0], ranks[s, 1], ranks[s, 2] = 0, 1, options - 1
        if level == 1:
            sector_start = beams[k, 0] - beams[k, 0] % beams_per_sector
            ranks[s, 1] = 0
            for rank in range(1, beams.shape[1]):
                if sector_start <= beams[k, rank] < sector_start + beams_per_sector:
                    ranks[s, 1] = rank
                    break
        if ranks[s, 1]:
            table_rows[s] = choosing
            choosing, size = choosing + 1, min(size * options, cap)
        else:
            table_rows[s] = streams - 1  # A row of zeros, since not every UE chooses.
    return (streams + 1 if options == 3 else choosing), options, size

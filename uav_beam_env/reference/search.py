"""The choice of the analog beams at a refinement level: greedy, or by a search in two stages.

Everything here is computed from the reports of the S scheduled UEs, never from the true channel.
A *combination* gives each UE one of its reported beams, named by its rank in the report. A *subset*
is N_RF distinct codewords in ascending order.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.link.costs import level_promoted
from uav_beam_env.reference.antennas import sectors
from uav_beam_env.reference.payload import normalise_power, rzf_precoder, sinr
from uav_beam_env.reference.sounding import BeamReport, best_first, noise_power

Subset = tuple[int, ...]


def spare_beams(config: Config, report: BeamReport) -> list[int]:
    """Return the N_RF codewords with the largest gain summed over the UEs, best first (46).

    Only reported gains are summed, since the UAV knows no others.
    """
    summed = np.bincount(report.beams.ravel(), report.gains.ravel(), minlength=config.num_beams)
    return best_first(summed)[: config.num_rf_chains].tolist()


def complete(wanted: Iterable[int], spare: list[int]) -> Subset:
    """Return a subset: the wanted beams without duplicates, then spare ones for the free chains."""
    distinct = list(dict.fromkeys([*map(int, wanted), *spare]))
    return tuple(sorted(distinct[: len(spare)]))


def greedy_beams(config: Config, report: BeamReport) -> Subset:
    """Return the greedy sector (GS) subset, made of each UE's strongest beam (21)."""
    return complete(report.beams[:, 0], spare_beams(config, report))


def user_options(config: Config, report: BeamReport, level: int) -> list[np.ndarray]:
    """Return the ranks from which each UE may choose at level 1, 2 or 3 (42), (43), (44).

    Level 1 offers its two strongest reported beams in the sector of its strongest. Levels 2 and 3
    offer its two and its three strongest anywhere.
    """
    if level == 1:
        return [np.flatnonzero(row == row[0])[:2] for row in sectors(config, report.beams)]
    return [np.arange(min(level, config.report_size)) for _ in report.beams]


def _with_deviation(sizes: tuple[int, ...], deviation: int) -> Iterator[tuple[int, ...]]:
    """Yield every tuple of options, each below its size, that adds up to `deviation`."""
    if deviation == 0:
        yield (0,) * len(sizes)
    elif deviation <= sum(sizes) - len(sizes):
        for option in range(min(sizes[0], deviation + 1)):
            for rest in _with_deviation(sizes[1:], deviation - option):
                yield (option, *rest)


@lru_cache(maxsize=512)
def bounded_enumeration(sizes: tuple[int, ...], cap: int) -> np.ndarray:
    """Return at most N_max choices of one option for each UE, shape (candidates, S) (48).

    They come in order of their total deviation from the UEs' strongest options.
    """
    choices = chain.from_iterable(_with_deviation(sizes, total) for total in range(sum(sizes)))
    return np.array(list(islice(choices, cap)))


def candidate_pool(config: Config, report: BeamReport, level: int) -> np.ndarray:
    """Return a level's combinations, shape (candidates, S) (45), (47)."""
    options = user_options(config, report, level)
    choices = bounded_enumeration(tuple(map(len, options)), config.max_candidates)
    return np.column_stack([ranks[choices[:, user]] for user, ranks in enumerate(options)])


def predicted_correlation(config: Config, speed_mps: float, age_s: float) -> float:
    """Return rho = exp(-beta f_D tau_tot), with f_D = v / lambda (12).

    It is how much of a reported coefficient the UAV expects to be left after `age_s` seconds (11).
    """
    return float(np.exp(-config.aging_constant * speed_mps / config.wavelength_m * age_s))


def coarse_scores(
    config: Config, report: BeamReport, pool: np.ndarray, correlation: float
) -> np.ndarray:
    """Return the first stage's score of each combination in bps/Hz, shape (candidates,).

        score = sum_k log2(1 + g_k / D_k)

    g_k is UE k's gain on the beam that it is given. D_k adds up the noise, kappa_res times its
    gains on the combination's other beams, and g_k for each UE that shares its beam. The setting
    `coarse_score` says what else counts. With "subset", as in the paper's text, the other beams
    include the spare ones that complete the subset, and D_k adds the residual power (27).
    """
    users, candidates = np.arange(len(report.beams)), np.arange(len(pool))
    remaining = correlation**2 if config.coarse_score in ("aged", "subset") else 1.0
    kept = remaining if config.coarse_score == "aged" else 1.0
    gains = kept * report.gains
    beams, signal = report.beams[users, pool], gains[users, pool]  # (candidates, S)

    in_use = np.zeros((len(pool), config.num_beams), bool)
    in_use[candidates[:, None], beams] = True
    if config.coarse_score == "subset":
        for beam in spare_beams(config, report):
            in_use[:, beam] |= in_use.sum(axis=1) < config.num_rf_chains
    reported_in_use = in_use[:, report.beams]  # (candidates, S, L_r)
    on_other_beams = (reported_in_use * gains).sum(axis=2) - signal
    sharers = (beams[:, :, None] == beams[:, None, :]).sum(axis=2) - 1

    disturbance = noise_power(config) + config.residual_interference * on_other_beams
    disturbance += sharers * signal + (1 - remaining) * report.gains[:, 0]
    if config.coarse_score != "reported":
        unreported = in_use.sum(axis=1)[:, None] - reported_in_use.sum(axis=2)
        disturbance += config.leakage * report.gains[:, -1] * unreported
    return np.log2(1 + signal / disturbance).sum(axis=1)


def promoted_subsets(
    config: Config, report: BeamReport, level: int, correlation: float
) -> list[Subset]:
    """Return the N_top distinct subsets with the best coarse scores, best first.

    Several combinations can give one subset. It competes with the best of their scores, or with
    that of the first in the pool if `subset_score` is "first".
    """
    pool, spare = candidate_pool(config, report, level), spare_beams(config, report)
    wanted = report.beams[np.arange(len(report.beams)), pool].tolist()
    order = best_first(coarse_scores(config, report, pool, correlation)).tolist()
    if config.subset_score == "first":
        firsts: dict[Subset, int] = {}
        for candidate, beams in enumerate(wanted):
            firsts.setdefault(complete(beams, spare), candidate)
        order = [each for each in order if firsts[complete(wanted[each], spare)] == each]
    promoted: list[Subset] = []
    for candidate in order:
        subset = complete(wanted[candidate], spare)
        if subset not in promoted:
            promoted.append(subset)
        if len(promoted) == level_promoted(config, level):
            break
    return promoted


def predicted_channel(report: BeamReport, subset: Subset, correlation: float) -> np.ndarray:
    """Return the predicted effective channel G, shape (S, N_RF) (26).

    G[k, i] is rho times UE k's reported coefficient of beam i, or 0 if it did not report that beam.
    """
    matches = report.beams[:, :, None] == np.array(subset)  # (S, L_r, N_RF)
    return correlation * (matches * report.coefficients[:, :, None]).sum(axis=1)


def residual_power(
    config: Config, report: BeamReport, subset: Subset, correlation: float
) -> np.ndarray:
    """Return the power that the prediction does not explain, shape (S,) (27).

        epsilon_k^2 = (1 - rho^2) |c_k1|^2 + zeta |c_kLr|^2 m_k

    m_k counts the beams of the subset that UE k did not report.
    """
    unreported = len(subset) - (report.beams[:, :, None] == np.array(subset)).sum(axis=(1, 2))
    aged = (1 - correlation**2) * report.gains[:, 0]
    return aged + config.leakage * report.gains[:, -1] * unreported


def predicted_sinr(config: Config, streams: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return the predicted SINRs (S,) from the predicted stream matrix T = G F_BB (S, S) (28).

    gamma_k = |T_kk|^2 / (1 / rho_tx + sum_{j != k} |T_kj|^2 + epsilon_k^2)
    """
    if config.predictor_power == "total":  # T then has 1 / S of the power, and the noise too.
        residual = config.num_streams * residual
    return sinr(streams, noise_power(config) + residual)


def predicted_utility(
    config: Config, report: BeamReport, subset: Subset, correlation: float, analog: np.ndarray
) -> float:
    """Return the predicted sum of log2(1 + gamma_k) of a subset, in bps/Hz (29).

    The paper's factor eta is left out, since it is the same for all subsets of a level. `analog`
    (N_t, N_RF) holds the subset's codewords.
    """
    channel = predicted_channel(report, subset, correlation)
    streams = channel @ normalise_power(rzf_precoder(channel, noise_power(config)), analog)
    residual = residual_power(config, report, subset, correlation)
    return float(np.log2(1 + predicted_sinr(config, streams, residual)).sum())

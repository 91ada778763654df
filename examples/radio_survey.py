"""Do the paper's conclusions and the tracking gains survive each setting? Prints Markdown.

python examples/radio_survey.py paper
python examples/radio_survey.py tracking --policies adaptive,mine.py:Tracker
python examples/radio_survey.py csi-age
"""

import argparse
import sys
from pathlib import Path

from scipy import stats

from uav_beam_env.eval import evaluate

RADIOS = [
    {},
    {"array_rows": 8},
    {"element_pattern": "3gpp"},
    {"array_rows": 8, "element_pattern": "3gpp"},
    {"num_subcarriers": 4, "bandwidth_mhz": 400},
    {"payload_blocks": 4},
    {"user_speed_mps": 15},
    {"blockage_rate_hz": 1},
    {"report_loss": 0.2},
    {"sweep_noise": True},
    {"attitude_error_deg": 0.5},
    {"config": Path(__file__).with_name("realistic.toml")},
]
# These rows are in the paper's table only.
ASSUMPTIONS = [
    {"csi_age_us": 25},
    {"csi_age_us": 100},
    {"quantise_pilots": True},
    {"phase_bits": 0},
    {"max_se_per_user": 5.55},
    {"phase_shifter_bits": 2},
    {"ue_antennas": 4},
    {"ue_antennas": 4, "ue_training": "exhaustive"},
    {"ue_antennas": 8, "ue_rotation_deg_s": 180},
    {"ue_antennas": 8, "ue_rotation_deg_s": 180, "ue_training_frames": 20},
]
# MLR-TG's metric is above (1) or below (-1) so many times a rival's.
CLAIMS = {
    "A": ("outage", -1, 1, "gs"),
    "B": ("outage", -1, 0.75, "gs"),
    "C": ("net_se", 1, 0.99, "gs"),
    "D": ("net_se", 1, 1, "ag3"),
    "E": ("outage", -1, 1, "ag3"),
    "F": ("candidates", -1, 0.25, "ag3"),
    "G": ("outage", -1, 1, "kf-bt"),
    "H": ("net_se", 1, 0.966, "oracle-l"),
}
TRACKERS = ["adaptive", "full", "learned-tracking", "pilot-tracker", "geometric"]
HEADLINES = {
    "UAVBeam-v0": ["fd-rzf"],
    "UAVBeamTrackMixed-v0": TRACKERS,
    "UAVBeamSteerMixed-v0": ["pilot-kalman", "learned-steering"],
}


def interval(differences):
    """Return the 95% interval of a mean over topologies."""
    half = stats.t.ppf(0.975, len(differences) - 1) * stats.sem(differences)
    return differences.mean() - half, differences.mean() + half


def name(radio):
    words = [f"`{getattr(value, 'name', f'{key}={value}')}`" for key, value in radio.items()]
    return ", ".join(words).lower() or "None"


def scores(result, policy):
    return f"{result[policy]['net_se']:.1f} / {result[policy]['outage']:.3f}"


def paper(topologies, jobs):
    """Yield a row for each setting, with the paper's conclusions that fail or are open under it."""
    shown = ["gs", "mlr-tg", "ag3", "matching"]
    yield ["Settings", *(f"`{policy}`" for policy in shown), "Fail", "Open"]
    for radio in RADIOS + ASSUMPTIONS:
        if "attitude_error_deg" in radio:  # None of these schemes reads the attitude.
            continue
        result = evaluate([*shown, "kf-bt", "oracle-l"], topologies, jobs=jobs, **radio)
        means, failed, undecided = result.per_topology, [], []
        for letter, (metric, sign, factor, rival) in CLAIMS.items():
            low, high = interval(sign * (means["mlr-tg"][metric] - factor * means[rival][metric]))
            if low <= 0:
                (failed if high < 0 else undecided).append(letter)
        verdicts = (" ".join(failed), " ".join(undecided))
        yield [name(radio), *(scores(result, policy) for policy in shown), *verdicts]


def tracking(topologies, jobs, policies):
    """Yield a row for each setting, with each policy's paired gain over the first."""
    yield ["Settings", *(f"`{policy}`" for policy in policies)]
    for radio in RADIOS:
        if "sweep_noise" in radio:  # The tracking ids have it already.
            continue
        result = evaluate(policies, topologies, env="UAVBeamTrackMixed-v0", jobs=jobs, **radio)
        cells, means = [name(radio), scores(result, policies[0])], result.per_topology
        for policy in policies[1:]:
            gains = means[policy]["net_se"] - means[policies[0]]["net_se"]
            low, high = interval(gains)
            gain = f"{gains.mean():+.1f} ± {(high - low) / 2:.1f}"
            cells.append(f"{gain} / {result[policy]['outage']:.3f}")
        yield cells


def csi_age(topologies, jobs):
    """Yield a row for each task's main policies, with their scores as the precoder ages."""
    yield ["Env", "Policy", "0 µs", "25 µs", "100 µs", "Net SE left at 100 µs"]
    for env, policies in HEADLINES.items():
        results = [
            evaluate(policies, topologies, env=env, jobs=jobs, csi_age_us=age)
            for age in (0, 25, 100)
        ]
        for policy in policies:
            left = results[-1][policy]["net_se"] / results[0][policy]["net_se"]
            cells = (scores(result, policy) for result in results)
            yield [f"`{env}`", f"`{policy}`", *cells, f"{left:.0%}"]


def main(words):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    tables = parser.add_subparsers(required=True)
    for table, topologies in ((paper, 2000), (tracking, 200), (csi_age, 200)):
        command = tables.add_parser(table.__name__.replace("_", "-"))
        command.set_defaults(table=table)
        command.add_argument("--topologies", type=int, default=topologies, help="at least 2")
        command.add_argument("--jobs", type=int, help="cores to use; all by default")
    tables.choices["tracking"].add_argument(
        "--policies",
        type=lambda text: text.split(","),
        default=TRACKERS,
        help="gains are over the first",
    )
    options = vars(parser.parse_args(words))
    if options["topologies"] < 2:
        parser.error("an interval needs at least 2 topologies")
    for number, cells in enumerate(options.pop("table")(**options)):
        print(f"| {' | '.join(cells)} |", flush=True)
        if number == 0:
            print("| --- " * len(cells) + "|")


if __name__ == "__main__":
    main(sys.argv[1:])

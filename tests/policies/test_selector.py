import gc
from pathlib import Path

import numpy as np
import pytest

from uav_beam_env import Config, InputError
from uav_beam_env.eval import evaluate
from uav_beam_env.policies import Selection

EXAMPLE = Path(__file__).parents[2] / "examples/selector.py"
spying = pytest.mark.filterwarnings("ignore:.*writes to variables outside")


class Greedy:
    def __init__(self, flops=0):
        self.flops, self.frames = flops, 0

    def select(self, report):
        assert report.frame == self.frames
        self.frames += 1
        beams = report.complete(report.beams[report.scheduled, 0])
        report.beams[:], report.coefficients[:], report.average_rates[:] = -1, 0, 0
        return Selection(beams, self.flops, report_size=1)


@pytest.mark.parametrize("users", [3, 8, 12])
def test_gs_written_as_a_selector_scores_exactly_as_gs(users):
    """It also keeps state, and spoils the arrays that it was handed."""
    result = evaluate({"mine": Greedy(), "gs": "gs"}, 12, env="UAVBeamMixed-v0", num_users=users)
    assert result["mine"] == result["gs"] | {"level_shares": None}


def test_each_episodes_copy_keeps_its_views_and_bound_methods():
    class Tangled:
        def __init__(self):
            self.frames, self.counts = [], np.zeros(2)
            self.remember, self.count = self.frames.append, self.counts[:1]

        def select(self, report):
            assert len(self.frames) == self.counts[0] == report.frame
            self.remember(report.frame)
            self.count += 1
            return Selection(range(8), 0)

    selector = Tangled()
    evaluate({"mine": selector}, 2, frames_per_episode=3)
    assert selector.frames == []


def test_flops_cost_airtime():
    result = evaluate({"free": Greedy(), "slow": Greedy(2e6)}, 5)
    payload = {name: row["net_se"] / row["raw_se"] for name, row in result.policies.items()}
    assert payload["free"] - payload["slow"] == pytest.approx(0.1)


def spy(look, attitude=False):
    class Spy:
        uses_attitude = attitude

        def select(self, report):
            look(report)
            return Selection(range(8), 0, 3)

    return Spy()


@spying
def test_a_report_leads_to_nothing_but_itself():
    reports = []
    result = evaluate({"spy": spy(reports.append)}, 2)
    for value in vars(reports[0]).values():
        assert isinstance(value, Config | int | float | np.ndarray | None)
        assert getattr(value, "base", None) is None
    assert not any("imulator" in type(held).__name__ for held in gc.get_referents(reports[0]))
    assert reports[0].array_axis is None
    assert result["spy"]["feedback_bits"] == 8 * (3 * 17 + 3) + 640


@spying
def test_reading_the_attitude_is_disclosed():
    reports = []
    result = evaluate({"spy": spy(reports.append, attitude=True)}, 1)
    assert "spy*" in str(result)
    moved = (reports[2].array_axis - reports[0].array_axis) / 0.02
    np.testing.assert_allclose(reports[1].array_axis_rate, moved, atol=0.01)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (Selection([0, 0, 1, 2, 3, 4, 5, 6], 0), "duplicate"),
        (Selection(range(121, 129), 0), "beam 128 is out of range"),
        (Selection(range(-1, 7), 0), "beam -1 is out of range"),
        (Selection(range(7), 0), "expected 8 beams"),
        (Selection(np.arange(8.0), 0), "integers"),
        (Selection(range(8), float("nan")), "flops"),
        (Selection(range(8), -1), "flops"),
        (Selection(range(8), 0, 6), "report_size"),
        (None, "must return Selection"),
    ],
)
def test_bad_output_names_the_selector_and_the_frame(answer, cause):
    class Late:
        def select(self, report):
            return answer if report.frame == 3 else Selection(range(8), 0)

    with pytest.raises(InputError, match=f"Policy 'mine', frame 3: .*{cause}"):
        evaluate({"mine": Late()}, 2)


def test_the_example_beats_the_rule():
    gaps = evaluate({"example": f"{EXAMPLE}:Selector"}, 60)["example"]["vs_mlr_tg"]
    assert gaps["net_se"]["ci95"][0] > 0 > gaps["outage"]["ci95"][1]

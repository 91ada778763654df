from uav_beam_env import Config
from uav_beam_env.eval import evaluate
from uav_beam_env.train import fit_ceiling


def test_the_ceiling_lies_between_the_rule_and_the_oracle():
    ceiling = fit_ceiling(frames=20_000, config=Config(observation="components"))
    result = evaluate({"ceiling": ceiling, "oracle": "oracle-l"}, 200)
    assert result["ceiling"]["vs_mlr_tg"]["net_se"]["ci95"][0] > 0
    assert result["ceiling"]["net_se"] < result["oracle"]["net_se"]


def test_the_shipped_selectors_beat_the_rule():
    result = evaluate(["learned", "learned-components"], 500)
    assert result["learned"]["vs_mlr_tg"]["net_se"]["difference"] > 0
    assert result["learned-components"]["vs_mlr_tg"]["net_se"]["ci95"][0] > 0.2

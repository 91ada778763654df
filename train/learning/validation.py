"""Scores a policy during training, on topologies that neither training nor a benchmark meets."""

from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.model import Config
from uav_beam_env.eval.results.statistics import mean_estimates
from uav_beam_env.eval.running.keys import Keys
from uav_beam_env.eval.running.runner import cut
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.base import ActionPolicy
from uav_beam_env.train.scoring import reference_of, score


class Validation:
    """The true metrics, whatever the agent is paid, and the paired gap to the task's reference."""

    def __init__(self, config: Config, topologies: int, threads: int | None) -> None:
        self._gap, self._threads = Keys.of(config).gap, threads
        self._shards = list(cut(config, open_source(config), Branch.VALIDATION, 0, topologies))
        self._rule = score(self._shards, reference_of(config), threads)

    def score(self, policy: ActionPolicy) -> dict[str, float]:
        """Return a row of the learning curve. The checkpoint of highest `objective` is kept."""
        scores = score(self._shards, policy, self._threads)
        (gap,) = mean_estimates((scores["net_se"] - self._rule["net_se"])[:, None])
        gain, outage = f"net_se_{self._gap}", f"outage_{self._gap}"
        return {
            **{key: float(values.mean()) for key, values in scores.items()},
            gain: gap.value,
            **dict(zip((f"{gain}_low", f"{gain}_high"), gap.interval(), strict=True)),
            outage: float((scores["outage"] - self._rule["outage"]).mean()),
        }

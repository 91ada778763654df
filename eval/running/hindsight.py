"""What all four levels would have delivered in each frame: the data of ceilings and calibration."""

from collections.abc import Iterator

from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.model import Config
from uav_beam_env.eval.running.runner import cut
from uav_beam_env.importers.sources import open_source
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.policies.paper.rules import MultiLevelRule


def every_level(
    config: Config, topologies: int, seed: int, threads: int | None
) -> Iterator[tuple[Simulator, list[Outcome]]]:
    """Yield each frame of each shard of training topologies, with its four outcomes.

    The scheduler's averages follow MLR-TG.
    """
    rule = MultiLevelRule(config)
    for shard in cut(config, open_source(config), Branch.TRAINING, seed, topologies):
        simulator = shard.simulator(threads)
        task = rule.task(simulator)
        for _ in range(config.frames_per_episode):
            outcomes = simulator.play_all_levels()
            yield simulator, outcomes
            levels, taken = rule.actions(task.observe(rule.observation)), simulator.blank_outcome()
            for level, outcome in enumerate(outcomes):
                taken.put(levels == level, outcome)
            simulator.advance(taken)

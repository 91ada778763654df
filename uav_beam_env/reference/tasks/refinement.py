"""The paper's task: after a full sweep, the agent picks the refinement level of Algorithm 1."""

import numpy as np
from gymnasium.spaces import Box, Discrete

from uav_beam_env.config.model import Config
from uav_beam_env.reference import costs, levels
from uav_beam_env.reference.antennas import beam_cosines
from uav_beam_env.reference.frames import Decision
from uav_beam_env.reference.model import LinkModel
from uav_beam_env.reference.tasks.base import Task, box, log_ratio, mobility, mobility_bounds


class Refinement(Task):
    """The levels are 0 greedy, 1 sector top-2, 2 global top-2 and 3 global top-3."""

    info_keys = ("level", "candidates")
    observations = ("compact", "components", "report")

    @staticmethod
    def action_space(config: Config) -> Discrete:
        return Discrete(4)

    @staticmethod
    def observation_space(config: Config, name: str) -> Box:
        speed, delay = mobility_bounds(config)
        if name == "compact":
            aging = config.aging_speed_weight * speed[1] + config.aging_delay_weight * delay[1]
            return box([(0, 1), (0, max(aging, 1))])
        bounds: list[tuple[float, float]] = [(0, 1), (0, 1), (0, 1), (0, 1), speed, delay]
        if name == "report":
            entries = (3 if config.array_rows == 1 else 4) * config.report_size
            bounds += ([(0, 1)] * 2 + [(-1, 1)] * entries) * config.num_users
        return box(bounds)

    def observe(self, model: LinkModel, name: str) -> np.ndarray:
        config, speed = model.scenario, model.sweep_motion.speed
        scheduled = model.reports.of(model.scheduled)
        if name == "compact":
            aging = levels.aging_severity(config, speed, 1e3 * model.delay_s)
            return np.array([levels.conflict_score(config, scheduled), aging])
        components = np.append(levels.conflict_terms(config, scheduled), mobility(model, speed))
        if name == "components":
            return components
        along, across = np.moveaxis(beam_cosines(config, model.reports.beams), -1, 0)
        per_user = (
            np.isin(np.arange(config.num_users), model.scheduled),
            model.average_rates / (1 + model.average_rates),
            along if config.array_rows == 1 else np.hstack((along, across)),
            log_ratio(model.reports.gains) / 6,  # 1 stands for 60 dB.
            np.angle(model.reports.coefficients) / np.pi,
        )
        return np.append(components, np.column_stack(per_user))

    def decide(self, model: LinkModel, action: int) -> Decision:
        config = model.scenario
        beams, flops = model.refined_beams(action), model.level_flops(action)
        decision = model.decision(beams, flops, costs.report_bits(config, config.report_size))
        return decision._replace(level=action, candidates=costs.candidate_count(config, action))

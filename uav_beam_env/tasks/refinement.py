"""The paper's task: how deeply to search for the beams, after a full sweep."""

import numpy as np
from gymnasium.spaces import Box

from uav_beam_env.channel.codebook import beam_cosines
from uav_beam_env.config.model import Config
from uav_beam_env.link.engine import Stages
from uav_beam_env.link.sounding.report import AGING, CONFLICT, SECTORS
from uav_beam_env.tasks.base import COMMON_INFO, Task, mobility_bounds

PAPER_SCHEMES = (
    *("fd-rzf", "omp-rzf", "gs", "kf-bt", "tg3-tr", "ag3", "mlr-tg"),
    *("oracle-l", "oracle-c"),
)
_GAIN_SPAN_DB = 60.0


class Refinement(Task):
    """The action is the refinement level. Every observation is made of the report alone."""

    name = "refinement"
    action_names = ("greedy", "sector top-2", "global top-2", "global top-3")
    action_key = "level"
    info_scalars = (*COMMON_INFO, "level", "candidates", "outage", "overrun")
    observations = ("compact", "components", "report")
    reference = "mlr-tg"
    comparison = (*PAPER_SCHEMES, "learned", "learned-components", "matching", "predictive")
    shipped = "learned"
    rivals = ("mlr-tg",)
    simple_rules = ("gs", "level-1", "level-2", "ag3", "tg3-tr", "mlr-tg", "collision")
    recipe = "refinement"
    is_papers = True
    sweeps_every_frame = True

    @classmethod
    def runs_on(cls, config: Config) -> bool:
        return True  # It needs nothing but a full sweep in each frame.

    def _frame(self) -> tuple[np.ndarray, Stages]:
        frame = self.simulator.frame
        return self.simulator.levels, [*frame.refine_beams, *frame.transmit]

    @classmethod
    def space(cls, config: Config, kind: str) -> Box:
        speed, delay = mobility_bounds(config)
        if kind == "compact":
            aging = config.aging_speed_weight * speed + config.aging_delay_weight * delay
            low, high = [0.0, 0.0], [1.0, max(aging, 1.0)]
        else:
            low, high = [0.0] * 6, [1.0] * 4 + [speed, delay]
        if kind == "report":
            per_beam = 3 if config.array_rows == 1 else 4  # Its cosines, gain and phase.
            numbers = per_beam * config.report_size
            low += ([0.0, 0.0] + [-1.0] * numbers) * config.num_users
            high += [1.0] * (len(low) - len(high))
        return Box(np.array(low, np.float32), np.array(high, np.float32), dtype=np.float32)

    def observe(self, kind: str) -> np.ndarray:
        features = self.simulator.clocks.features
        if kind == "compact":
            return features[:, :SECTORS].astype(np.float32)
        if kind == "components":
            return features[:, SECTORS:].astype(np.float32)
        return np.concatenate((features[:, SECTORS:], self._users()), axis=1, dtype=np.float32)

    def _users(self) -> np.ndarray:
        """Return each UE's scheduling state and report, as the observation `report` has them."""
        reports, rows = self.simulator.reports, self.config.array_rows
        scheduled = np.zeros(reports.average_rates.shape)
        np.put_along_axis(scheduled, reports.scheduled, 1.0, axis=1)
        gains_db = 10 * np.log10(np.maximum(reports.gains, 1e-30))
        along, across = np.divmod(reports.beams, rows)
        cosines = [beam_cosines(self.config.num_beams // rows)[along]]
        if rows > 1:
            cosines.append(beam_cosines(rows)[across])
        per_user = (
            scheduled[..., None],
            (reports.average_rates / (1 + reports.average_rates))[..., None],
            *cosines,
            np.clip(gains_db / _GAIN_SPAN_DB, -1, 1),
            np.angle(reports.coefficients) / np.pi,
        )
        return np.concatenate(per_user, axis=2).reshape(self.simulator.batch, -1)

    def situation(self, row: int) -> str:
        features = self.simulator.clocks.features[row]
        return f"conflict {features[CONFLICT]:.3f}, aging {features[AGING]:.2f}"

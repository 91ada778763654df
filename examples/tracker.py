"""A tracker: hold the beams until a UE's pilot power falls, then probe around each best beam.

Run it: uav-beam benchmark --env UAVBeamTrackMixed-v0 --policies examples/tracker.py:Tracker,full
"""

import numpy as np

from uav_beam_env.policies import Report, Selection


class Tracker:
    def probe(self, report: Report) -> np.ndarray | None:
        power = (np.abs(report.pilots) ** 2).sum(axis=1)
        if self.just_swept:
            self.swept_power = power
        if report.age < 10 and (power > 0.7 * self.swept_power).all():
            return None
        rows, steps = report.config.array_rows, np.arange(-3, 4)
        along, across = np.divmod(report.beams[:, 0, None, None], rows)
        window = (along + steps[:, None]) * rows + (across + steps) % rows
        return window.ravel() % report.config.num_beams

    def select(self, report: Report) -> Selection:
        users, entries = len(report.scheduled), report.config.report_size
        flops = users * (4 * report.config.num_rf_chains + 2)  # What `probe` took.
        self.just_swept = report.age == 0
        if self.just_swept:
            taken: list[int] = []
            for user in report.scheduled:
                taken += [beam for beam in report.beams[user] if beam not in taken][:1]
            self.beams = report.complete(taken)
            flops += entries * users**2 // 2
        return Selection(self.beams, flops)

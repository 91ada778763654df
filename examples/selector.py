"""A beam selector: the weakest UE chooses first.

Run it: uav-beam benchmark --policies examples/selector.py:Selector,matching,mlr-tg
"""

import math

from uav_beam_env.policies import Report, Selection


class Selector:
    def select(self, report: Report) -> Selection:
        strongest = report.gains[:, 0]
        taken: list[int] = []
        for user in sorted(report.scheduled, key=lambda user: strongest[user]):
            free = [beam for beam in report.beams[user] if beam not in taken]
            taken += free[:1]
        users, entries = len(report.scheduled), report.config.report_size
        flops = users * math.log2(users) + entries * users * (users - 1) / 2  # Sort and compare.
        return Selection(report.complete(taken), flops)

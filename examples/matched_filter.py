"""Change the precoder: a matched filter in place of regularised zero-forcing.

A subclass is given the analog beams too. A precoder that needs only the estimate is much faster as
the setting `precoder`: see own_precoder.py.

Run it: python examples/matched_filter.py
"""

import numpy as np

from uav_beam_env.eval import evaluate
from uav_beam_env.reference import ReferenceEnv


class MatchedFilter(ReferenceEnv):
    def precoder(self, estimate: np.ndarray, analog: np.ndarray) -> np.ndarray:
        """Send each stream along its own UE's channel, whatever that does to the others.

        `estimate` has a row for each UE and a column for each RF chain. The env normalises the
        power of the answer.
        """
        return estimate.conj().T


if __name__ == "__main__":
    policies = ["gs", "mlr-tg", "matching", "oracle-l"]
    print(evaluate(policies, topologies=20))  # The paper's precoder, on the same topologies.
    print(evaluate(policies, topologies=20, env=MatchedFilter))

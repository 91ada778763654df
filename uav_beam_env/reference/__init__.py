"""The model in plain NumPy, with one function for each equation of the paper. Read this first.

`ReferenceEnv` gives the same frames as the fast environments, and compiles nothing. Subclass it and
override one method to change the model. `model.py` lists those methods and calls the equations,
which stand in these modules in the order of a frame:

    motion.py     where the UAV is, and where its array points
    scene.py      the user equipments (UEs), and the propagation paths to them
    antennas.py   the array response, the channel vectors and the codebook
    sounding.py   the beam sweep, the UEs' reports and the scheduler
    levels.py     the conflict score, the aging severity and the choice of a refinement level
    search.py     the candidate beam subsets of a level, and their predicted utility
    payload.py    the pilots, the precoder and the rates

`tracking.py` and `steering.py` say what an action does in those tasks, and `engine.py` lets the
envs and the evaluator play the model. FLOPs, feedback bits and airtime are closed formulas, which
both engines take from `link/costs.py`.

Numbers in parentheses are those of the paper's equations, and the symbols are the paper's too: K
UEs, of which S are scheduled, L paths to each, N_t antennas, N_RF RF chains, M codewords and L_r
entries in a report. Gains and signal-to-noise ratios are linear unless a name ends in `_db`.
"""

from uav_beam_env.reference.env import ReferenceEnv
from uav_beam_env.reference.scene import Paths
from uav_beam_env.reference.sounding import BeamReport

__all__ = ["BeamReport", "Paths", "ReferenceEnv"]

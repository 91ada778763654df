"""The classes of the ids other than `UAVBeam-v0`. Each takes its defaults from `config/ids.py`."""

from uav_beam_env.envs.single import UAVBeamEnv
from uav_beam_env.envs.vector import UAVBeamVectorEnv


class UAVBeamMixedEnv(UAVBeamEnv):
    """`UAVBeamEnv` with speed from 0-80 m/s and feedback delay from 0-5 ms, drawn each episode."""

    _env_id = "UAVBeamMixed-v0"


class UAVBeamTrackEnv(UAVBeamEnv):
    """A UAV decides, in each frame, whether to sweep its beams, and how widely. Not the paper's.

    ## Action
    `Discrete(4)`. 0 hold: probe nothing, and keep the beams and the schedule. 1 narrow: probe the
    serving beams, and each UE's last strongest beam with its neighbours. 2 wide: the same, three
    steps each way. 3 full: all beams. Probes and their report cost airtime. The first frame is a
    full sweep, whatever the action.

    ## Observation
    Twelve bounded numbers that the UAV knows before the frame: speed; delay; frames since the last
    sweep, and since the last full one; how far the array has turned since the last sweep, and how
    fast it turns; the last raw SE, and that over the last sweep's; the last smallest SINR; the
    largest drop in a UE's received power since the last sweep, and since its best; how far the
    strongest beams moved at the last sweep. `observation=` also takes a function of the `Report`.

    ## Info
    `action` (the one taken) and `probes` stand in the place of `level` and `candidates`.

    ## Arguments
    `selector=` picks the beams from the report: `matching`, another built-in selector's name, or
    an object with `select`. An episode has 100 frames. The rest is as in `UAVBeamEnv`.
    """

    _env_id = "UAVBeamTrack-v0"


class UAVBeamTrackMixedEnv(UAVBeamTrackEnv):
    """`UAVBeamTrackEnv` with speed from 0-80 m/s and feedback delay from 0-5 ms."""

    _env_id = "UAVBeamTrackMixed-v0"


class UAVBeamTrackHardEnv(UAVBeamTrackEnv):
    """`UAVBeamTrackMixedEnv` with moving UEs, blockage, lost reports and two payload blocks."""

    _env_id = "UAVBeamTrackHard-v0"


class UAVBeamSteerEnv(UAVBeamEnv):
    """A UAV moves its beams between sweeps, and decides when to sweep. Not the paper's task.

    ## Action
    With `action="drift"`, the default, the UAV keeps an aim for each UE, and serves the codewords
    that fit the aims best. The action is `Box(-1, 1, (K + 1,))`, or `(2 K + 1,)` on a planar array.
    It gives the rate at which each aim moves, where 1 is three beam steps a frame. Its last entry
    is the sweep: up to 0 hold, up to 1/3 narrow, up to 2/3 wide, and above that full. A sweep puts
    each aim on the measured peak.

    With `action="beams"` it is `MultiDiscrete([M] * N_RF + [4])`: the codewords, then the sweep.

    The first frame is a full sweep, whatever the action.

    ## Observation
    Eight shared entries, the gyro's rates of turn among them, then a block of entries for each UE.
    `uav_beam_env.split_observation` separates them.

    ## Info
    `sweep` (the one made) and `probes` stand in the place of `level` and `candidates`.
    `received_power` is each UE's pilot power, summed over the serving beams.

    ## Arguments
    `policy_flops=` charges the agent's own computation in each frame. An episode has 100 frames.
    The rest is as in `UAVBeamEnv`.
    """

    _env_id = "UAVBeamSteer-v0"


class UAVBeamSteerMixedEnv(UAVBeamSteerEnv):
    """`UAVBeamSteerEnv` with speed from 0-80 m/s and feedback delay from 0-5 ms."""

    _env_id = "UAVBeamSteerMixed-v0"


class UAVBeamSteerHardEnv(UAVBeamSteerEnv):
    """`UAVBeamSteerMixedEnv` with moving UEs, blockage, lost reports and two payload blocks."""

    _env_id = "UAVBeamSteerHard-v0"


class UAVBeamTrajectoryEnv(UAVBeamEnv):
    """The agent flies the UAV over a city, for the most data per joule. Not the paper's task.

    ## Action
    With `action="velocity"`, the default, `Box(-1, 1, (4,))`: the wanted velocity east, north and
    up, and the nose's rate of turn. With `action="compass"`, `Discrete(9)`: hover, or fly east,
    north-east, north and so on.

    ## Observation
    Nine shared entries, then 25 for each UE. `uav_beam_env.split_observation` separates them.
    `observation="no_look_ahead"` leaves out each UE's last 16.

    ## Reward
    `fair_efficiency`, whose sum is the logarithm of that score less a constant; `net_se`; or a
    function of the info.

    ## Episode
    It terminates after `frames_per_episode` steps of `step_s` seconds. After each move, the paper's
    link plays `frames_per_step` frames.

    ## Info
    `power_w`, `position_m`, `heading_rad`, `line_of_sight` and `fair_efficiency`, which ends at the
    score. Rates and scalars are means over the step's frames.

    ## Attributes
    `line_of_sight(points)`, `user_positions_m`, `uav_position_m` and `height_map`.
    """

    _env_id = "UAVBeamTrajectory-v0"


class UAVBeamTrajectoryHardEnv(UAVBeamTrajectoryEnv):
    """`UAVBeamTrajectoryEnv` with 16 UEs in a square kilometre of a dense city."""

    _env_id = "UAVBeamTrajectoryHard-v0"


class UAVBeamMixedVectorEnv(UAVBeamVectorEnv):
    """The vector form of `UAVBeamMixedEnv`."""

    _env_id = UAVBeamMixedEnv._env_id


class UAVBeamTrackVectorEnv(UAVBeamVectorEnv):
    """The vector form of `UAVBeamTrackEnv`."""

    _env_id = UAVBeamTrackEnv._env_id


class UAVBeamTrackMixedVectorEnv(UAVBeamVectorEnv):
    """The vector form of `UAVBeamTrackMixedEnv`."""

    _env_id = UAVBeamTrackMixedEnv._env_id


class UAVBeamTrackHardVectorEnv(UAVBeamVectorEnv):
    """The vector form of `UAVBeamTrackHardEnv`."""

    _env_id = UAVBeamTrackHardEnv._env_id


class UAVBeamSteerVectorEnv(UAVBeamVectorEnv):
    """The vector form of `UAVBeamSteerEnv`."""

    _env_id = UAVBeamSteerEnv._env_id


class UAVBeamSteerMixedVectorEnv(UAVBeamVectorEnv):
    """The vector form of `UAVBeamSteerMixedEnv`."""

    _env_id = UAVBeamSteerMixedEnv._env_id


class UAVBeamSteerHardVectorEnv(UAVBeamVectorEnv):
    """The vector form of `UAVBeamSteerHardEnv`."""

    _env_id = UAVBeamSteerHardEnv._env_id


class UAVBeamTrajectoryVectorEnv(UAVBeamVectorEnv):
    """The vector form of `UAVBeamTrajectoryEnv`. `call("line_of_sight", points)` asks each env."""

    _env_id = UAVBeamTrajectoryEnv._env_id


class UAVBeamTrajectoryHardVectorEnv(UAVBeamVectorEnv):
    """The vector form of `UAVBeamTrajectoryHardEnv`."""

    _env_id = UAVBeamTrajectoryHardEnv._env_id

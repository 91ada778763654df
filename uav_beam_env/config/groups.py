"""The settings, declared in groups. `Config` joins them, so that they stay flat for users."""

import math
from typing import Any, Literal

from pydantic import BaseModel

from uav_beam_env.config.budget import edge_snr_db
from uav_beam_env.config.fields import (
    Follows,
    Limits,
    NumberOrRange,
    OnlyFor,
    ReadBy,
    Unused,
    UserCodebook,
    UserFunction,
    bounds,
    number,
    number_or_range,
    setting,
)
from uav_beam_env.config.ids import DEFAULT_TASK
from uav_beam_env.config.rules import SchemeSettings
from uav_beam_env.config.trajectory import TrajectorySettings

MAX_SPEED_MPS = 340.0
MAX_DELAY_MS = 100.0
MAX_SNR_DB = 80.0
MAX_USERS, MAX_PATHS, MAX_BLOCKS, MAX_SUBBANDS = 1024, 64, 64, 256
"""These limits also number the random streams, so changing one changes results."""


def _beams_of_the_array(config: Any) -> int:
    """Return one beam for each antenna, rounded up to whole sectors and rows, and a full report."""
    if config.codebook != "dft":
        return config.codebook.shape[1]
    step = math.lcm(config.num_sectors, config.array_rows)
    return step * math.ceil(max(config.num_antennas, config.report_size) / step)


def _blocks_of_the_frame(config: Any) -> int:
    """A block is scored at its first instant, so one long block would flatter a long frame."""
    return min(math.ceil(config.frame_ms / config.max_block_ms), MAX_BLOCKS)


def _snr_is_given(config: Any) -> bool:
    return "snr_db" not in config.following


def _has_one_frame(config: Any) -> bool:
    return config.frames_per_episode == 1


def _nothing_moves(config: Any) -> bool:
    return not (config.flight or bounds(config.speed_mps)[1] or config.users_move)


_FROM_THE_LOG = Unused(lambda config: config.flight, "with a flight, whose log gives the motion")
_ONLY_ASSUMED = Unused(
    lambda config: config.flight,
    "with a flight, except on the motion that the policy predictive assumes",
)
_FROM_THE_TRACE = Unused(lambda config: config.trace, "with a trace, whose file gives the scene")
_ONLY_A_SCALE = Unused(
    lambda config: config.trace and not _snr_is_given(config),
    "on the SE with a trace, unless snr_db is given",
)
_NO_SCATTERERS = Unused(lambda config: config.num_paths == 1, "with num_paths=1")
_NO_HOTSPOTS = Unused(
    lambda config: round(bounds(config.hotspot_fraction)[1] * config.num_users) == 0,
    "while hotspot_fraction puts no UE in a hotspot",
)
_NEVER_BLOCKED = Unused(lambda config: not config.has_blockage, "with blockage_rate_hz=0")
_NO_BLOCKAGE_LOSS = Unused(lambda config: config.blockage_loss_db == 0, "with blockage_loss_db=0")
_NO_LATENCY = Unused(lambda config: config.latency_scale == 0, "with latency_scale=0")
_NO_ARRAY = Unused(lambda config: config.ue_antennas == 1, "with ue_antennas=1")
_HYBRID = ReadBy(("hybrid",), "on fd-rzf, which has its own precoder and no analog beams")
_NO_SENSORS = "on the paper's task, unless a selector or an observation function gets the pose"
_LEVELS = ReadBy(("refinement", "level search"), "where nothing picks a refinement level")
_PAID = ReadBy(
    ("reward",), "on a score. Only a function given as reward= is reported, as mean_reward"
)


class TaskSettings(BaseModel):
    """The task"""

    # `ids.py` has the words that each task takes for `action`, `observation` and `reward`.
    task: str = setting(DEFAULT_TASK, "What the agent decides; it follows from the env id")
    action: str = setting(
        "drift",
        "The form of the action: `drift` or `beams` to steer, `velocity` or `compass` to fly",
        OnlyFor(("steering", "trajectory")),
        ReadBy(
            ("action", "trajectory"),
            "on the built-in rules and networks, which never name codewords",
        ),
    )
    observation: str | UserFunction = setting(
        "compact",
        "What the agent sees",
        ReadBy(("observation",), "on policies that have their own, or read none"),
    )
    reward: str | UserFunction = setting("net_se", "What the agent is paid", _PAID)
    outage_penalty: float = number(
        10.0,
        0,
        1e6,
        "Cost of an outage under `reliability`, bps/Hz",
        Unused(lambda config: config.reward != "reliability", "unless reward is 'reliability'"),
        _PAID,
    )
    subtract_gs_reward: bool = setting(False, "Subtract GS's reward on the frame", _PAID)
    frames_per_episode: int = number(20, 1, 10_000, "Frames of one topology")
    selector: str | UserFunction = setting(
        "matching", "What picks the beams, if actions do not", OnlyFor(("tracking", "trajectory"))
    )
    policy_flops: float = number(
        0.0,
        0,
        1e12,
        "When steering, the policy's own FLOPs in a frame",
        OnlyFor(("steering",)),
        ReadBy(("decision",), "without a policy that takes the task's actions"),
    )


class ArraySettings(BaseModel):
    """Array and codebook"""

    num_antennas: int = number(128, 1, 4096, "Antennas of the UAV's array, N_t")
    num_rf_chains: int = number(8, 1, 64, "RF chains, N_RF: the beams that can be formed at once")
    num_users: int = number(8, 1, MAX_USERS, "Ground users (UEs), K")
    num_beams: int = number(None, 2, 8192, "Beams in the codebook, M", Follows(_beams_of_the_array))
    num_sectors: int = number(8, 1, 8192, "Equal groups of neighbouring beams, N_s; divides M")


class BudgetSettings(BaseModel):
    """Link budget"""

    carrier_ghz: NumberOrRange = number_or_range(28.0, 0.1, 1000, "Carrier frequency")
    bandwidth_mhz: NumberOrRange = number_or_range(
        100.0,
        0.001,
        100_000,
        "Width of the band",
        Unused(
            lambda config: config.num_subcarriers == 1 and _snr_is_given(config),
            "on the SE with snr_db and num_subcarriers=1",
        ),
    )
    tx_power_dbm: NumberOrRange | None = number_or_range(
        None, -60, 100, "Total power, which the streams share; if none, each has 26.38 dBm"
    )
    noise_figure_db: NumberOrRange = number_or_range(
        7.0,
        0,
        60,
        "Noise figure of a UE's receiver",
        Unused(_snr_is_given, "on the SE with snr_db"),
    )
    snr_db: NumberOrRange = number_or_range(
        None,
        -60,
        MAX_SNR_DB,
        "SNR of one stream at the cell's edge, before the array's gain, rho",
        Follows(edge_snr_db),
    )
    sinr_threshold_db: NumberOrRange = number_or_range(
        1.0, -60, 80, "A scheduled UE whose SINR is below this is in outage"
    )


class MotionSettings(BaseModel):
    """Motion"""

    speed_mps: NumberOrRange = number_or_range(
        40.0, 0, MAX_SPEED_MPS, "Speed of the UAV, v", _FROM_THE_LOG
    )
    altitude_m: NumberOrRange = number_or_range(
        100.0,
        1,
        30_000,
        "Altitude of the UAV, H_U",
        Unused(
            lambda config: bool(config.flight or config.trace) and not _snr_is_given(config),
            "on the SE with a flight or a trace, unless snr_db is given",
        ),
    )
    yaw_rate_base_rad_s: NumberOrRange = number_or_range(
        0.15, 0, 100, "Peak yaw rate of a hovering UAV, omega_0", _ONLY_ASSUMED
    )
    yaw_rate_slope_rad_s: NumberOrRange = number_or_range(
        1.5, 0, 100, "Further peak yaw rate at the reference speed, omega_1", _ONLY_ASSUMED
    )
    pitch_rate_ratio: NumberOrRange = number_or_range(
        0.4, 0, 10, "Peak pitch rate divided by peak yaw rate", _FROM_THE_LOG
    )
    attitude_frequency_hz: NumberOrRange = number_or_range(
        2.0, 0.001, 1000, "Frequency at which yaw and pitch swing, f_a", _ONLY_ASSUMED
    )
    flight: str | None = setting(None, "Flight log that replaces the straight flight")
    flight_min_height_m: float = number(
        50.0,
        1,
        30_000,
        "Lowest usable height of a flight log",
        Unused(lambda config: config.flight is None, "without a flight"),
    )
    trace: str | None = setting(
        None, "File of ray-traced paths that replaces the scene, or `munich`"
    )


class SceneSettings(BaseModel):
    """Scene"""

    cell_radius_m: NumberOrRange = number_or_range(
        200.0, 1, 100_000, "Outer radius of the ring in which UEs are placed, R_c", _ONLY_A_SCALE
    )
    min_radius_m: NumberOrRange = number_or_range(
        20.0, 0, 100_000, "Inner radius of the ring in which UEs are placed, r_min", _FROM_THE_TRACE
    )
    hotspot_fraction: NumberOrRange = number_or_range(
        0.5, 0, 1, "Share of the UEs in hotspots", _FROM_THE_TRACE
    )
    num_hotspots: int = number(
        2,
        1,
        1024,
        "Hotspots, N_h: places where UEs stand close together",
        _FROM_THE_TRACE,
        _NO_HOTSPOTS,
    )
    hotspot_radius_m: NumberOrRange = number_or_range(
        15.0, 0, 100_000, "Radius of a hotspot, r_h", _FROM_THE_TRACE, _NO_HOTSPOTS
    )
    scatterer_radius_m: NumberOrRange = number_or_range(
        15.0,
        0,
        100_000,
        "Radius of the disc of scatterers around each UE",
        _FROM_THE_TRACE,
        _NO_SCATTERERS,
    )
    num_paths: int = number(3, 1, MAX_PATHS, "Propagation paths to each UE, L", _FROM_THE_TRACE)
    num_oscillators: int = number(
        8, 1, 64, "Sinusoids that make up a path's fading, N_o", _FROM_THE_TRACE
    )
    rician_factor_db: NumberOrRange = number_or_range(
        10.0,
        -60,
        100,
        "Power of the direct path over that of the scattered ones, kappa_R",
        _FROM_THE_TRACE,
        _NO_SCATTERERS,
    )
    los_environment: Literal["suburban", "urban", "dense_urban", "high_rise"] = setting(
        "suburban", "Surroundings, which set the probability of a line of sight", _FROM_THE_TRACE
    )
    los_exponent: NumberOrRange = number_or_range(
        2.0, 0, 6, "Path-loss exponent with a line of sight", _ONLY_A_SCALE
    )
    nlos_exponent: NumberOrRange = number_or_range(
        3.0, 0, 6, "Path-loss exponent without a line of sight", _FROM_THE_TRACE
    )
    nlos_excess_loss_db: NumberOrRange = number_or_range(
        20.0, 0, 100, "Further loss without a line of sight", _FROM_THE_TRACE
    )
    los_shadowing_db: NumberOrRange = number_or_range(
        4.0, 0, 20, "Standard deviation of the shadowing with a line of sight", _FROM_THE_TRACE
    )
    nlos_shadowing_db: NumberOrRange = number_or_range(
        6.0, 0, 20, "Standard deviation of the shadowing without a line of sight", _FROM_THE_TRACE
    )


class RadioSettings(BaseModel):
    """The radio beyond the paper"""

    array_rows: int = number(1, 1, 4096, "Rows of a planar array; divides N_t and M")
    element_pattern: Literal["isotropic", "3gpp"] = setting(
        "isotropic", "Radiation pattern of each antenna"
    )
    num_subcarriers: int = number(1, 1, MAX_SUBBANDS, "Equal subbands, each scored at its centre")
    payload_blocks: int = number(
        None,
        1,
        MAX_BLOCKS,
        "Equal parts of the payload, each with its own pilots and precoder",
        Follows(_blocks_of_the_frame),
    )
    max_block_ms: float = number(
        10.0,
        0.01,
        1000,
        "The payload has one block for each so much of the frame",
        Unused(lambda config: "payload_blocks" not in config.following, "with payload_blocks"),
    )
    user_speed_mps: NumberOrRange = number_or_range(
        0.0, 0, MAX_SPEED_MPS, "Speed of the UEs; from a range, each UE draws its own"
    )
    blockage_rate_hz: NumberOrRange = number_or_range(
        0.0, 0, 1000, "How often a clear direct path gets blocked", _NO_BLOCKAGE_LOSS
    )
    blockage_duration_s: NumberOrRange = number_or_range(
        0.3, 0.001, 1e6, "Mean duration of a blockage", _NEVER_BLOCKED, _NO_BLOCKAGE_LOSS
    )
    blockage_loss_db: NumberOrRange = number_or_range(
        25.0, 0, 200, "Loss on a blocked direct path", _NEVER_BLOCKED
    )
    report_loss: NumberOrRange = number_or_range(
        0.0,
        0,
        1,
        "Probability that a UE's beam report is lost",
        Unused(_has_one_frame, "with frames_per_episode=1: the first report is never lost"),
    )
    sweep_noise: bool = setting(False, "Whether the beam sweep is measured with noise")
    attitude_error_deg: NumberOrRange = number_or_range(
        0.0,
        0,
        45,
        "Standard deviation of the error in the attitude that selectors are told",
        ReadBy(("pose",), "unless a selector or an observation function gets the pose"),
    )


class TransceiverSettings(BaseModel):
    """Transceiver"""

    precoder: Literal["rzf", "zf", "mrt"] | UserFunction = setting(
        "rzf", "The digital precoder, or a function of the estimates and the noise power", _HYBRID
    )
    precoder_flops: float | None = number(
        None, 0, 1e12, "FLOPs of one digital precoder; a function has RZF's by default", _HYBRID
    )
    power_allocation: Literal["joint", "equal"] = setting(
        "joint", "Whether one factor scales the whole precoder, or all streams get equal power"
    )
    phase_shifter_bits: int | None = number(
        None, 1, 16, "Bits to which the phase of each analog weight is rounded", _HYBRID
    )
    codebook: Literal["dft"] | UserCodebook = setting(
        "dft", "The analog beams, or an (N_t, M) array or `.npy` file of them", _HYBRID
    )


class UserArraySettings(BaseModel):
    """UEs with several antennas"""

    ue_antennas: int = number(1, 1, 64, "Antennas of each UE, in a level line")
    ue_beams: int = number(
        None, 1, 128, "Receive beams of a UE", Follows(lambda config: config.ue_antennas), _NO_ARRAY
    )
    ue_training: Literal["alternating", "exhaustive"] = setting(
        "alternating", "Whether UEs try their beams before the pilots, or on every probe", _NO_ARRAY
    )
    ue_training_frames: int = number(
        1,
        1,
        10_000,
        "Frames from one alternating training to the next",
        _NO_ARRAY,
        Unused(lambda config: config.ue_training == "exhaustive", "with exhaustive training"),
    )
    ue_rotation_deg_s: NumberOrRange = number_or_range(
        0.0, 0, 10_000, "How fast each UE turns, in a random sense", _NO_ARRAY
    )


class AssumptionSettings(BaseModel):
    """Idealisations that can be lifted"""

    hold_waits_for_feedback: bool = setting(
        False,
        "Whether a frame without a sweep also waits for the UEs' feedback",
        Unused(lambda config: config.sweeps_every_frame, "on a task that sweeps in every frame"),
    )
    csi_age_us: NumberOrRange = number_or_range(
        0.0, 0, 10_000, "How much older the precoder's channel is than the one that is scored"
    )
    quantise_pilots: bool = setting(
        False, "Whether the pilot estimates are rounded to `effective_csi_bits`"
    )
    gyro_noise_deg_s: NumberOrRange = number_or_range(
        0.0,
        0,
        1000,
        "Standard deviation of the noise on the rates of turn that policies are told",
        ReadBy(("tracking", "steering", "pose"), _NO_SENSORS),
    )
    sensor_lag_ms: NumberOrRange = number_or_range(
        0.0,
        0,
        1000,
        "Age of the pose, speed and rates of turn that policies are told",
        ReadBy(("tracking", "steering", "pose", "flight"), _NO_SENSORS),
    )
    max_se_per_user: NumberOrRange | None = number_or_range(
        None, 0.01, 100, "Cap on each UE's spectral efficiency, in bps/Hz"
    )
    update_path_loss: bool = setting(
        None,
        "Whether path loss follows the distance from frame to frame",
        Follows(lambda config: config.frames_per_episode * config.frame_ms > 1000),
        Unused(_nothing_moves, "while neither the UAV nor the UEs move"),
        Unused(_has_one_frame, "with frames_per_episode=1"),
    )


class TimelineSettings(BaseModel):
    """Timeline"""

    frame_ms: float = number(10.0, 0.01, 1000, "Duration of a frame, T_f")
    symbol_us: float = number(8.93, 0.001, 1000, "Duration of a symbol, T_s")
    feedback_delay_ms: NumberOrRange = number_or_range(
        1.0, 0, MAX_DELAY_MS, "Time that the beam reports take to reach the UAV, tau_fb"
    )
    num_pilots: int = number(
        None,
        1,
        4096,
        "Pilot symbols before the payload, N_p",
        Follows(lambda config: max(8, config.num_rf_chains)),
    )
    pilot_boost: NumberOrRange = number_or_range(
        10.0, 0.001, 1e12, "Power of the pilots divided by that of the data, rho_p"
    )
    processor_gflops: NumberOrRange = number_or_range(
        2.0, 0.001, 1e9, "Throughput of the UAV's processor, Theta", _NO_LATENCY
    )
    pipeline_latency_us: NumberOrRange = number_or_range(
        60.0, 0, 1e6, "Fixed part of the processing latency, tau_pipe", _NO_LATENCY
    )
    latency_scale: NumberOrRange = number_or_range(
        1.0, 0, 1000, "Factor on the whole processing latency, kappa_proc"
    )


class ReportSettings(BaseModel):
    """Report and scheduler"""

    report_size: int = number(5, 2, 64, "Strongest beams that each UE reports, L_r")
    amplitude_bits: int = number(5, 1, 16, "Bits of a reported amplitude, q_A")
    phase_bits: int = number(5, 0, 16, "Bits of a reported phase, q_P; 0 reports power only")
    effective_csi_bits: int = number(10, 1, 64, "Bits that each pilot estimate is charged, q_eff")
    amplitude_range_db: float = number(46.5, 1, 200, "Span of the amplitude quantiser")
    amplitude_headroom_db: float = number(
        6.0, 0, 60, "How far the quantiser's top lies above a UE's mean beamformed gain"
    )
    pf_forgetting: float = number(
        0.05, 0, 1, "Weight of the last frame in the scheduler's average rates"
    )
    pf_initial_rate: float = number(
        1.0, 1e-9, 1000, "The scheduler's average rates before the first frame, in bps/Hz"
    )
    scheduler: Literal["proportional_fair"] | UserFunction = setting(
        "proportional_fair",
        "What picks the UEs to serve, if there are more than N_RF",
        Unused(
            lambda config: config.num_users <= config.num_rf_chains,
            "unless num_users exceeds num_rf_chains: every UE is served",
        ),
    )


class ConflictSettings(BaseModel):
    """Conflict score and aging severity"""

    sector_collision_weight: float = number(
        1.0, 0, 1000, "Weight in the conflict score of UEs that share a sector, omega_1", _LEVELS
    )
    beam_collision_weight: float = number(
        1.5, 0, 1000, "Weight in the conflict score of UEs that share a beam, omega_2", _LEVELS
    )
    ambiguity_weight: float = number(
        0.75, 0, 1000, "Weight in the conflict score of ambiguous reports, omega_3", _LEVELS
    )
    fill_weight: float = number(
        0.5, 0, 1000, "Weight in the conflict score of spare RF chains, omega_4", _LEVELS
    )
    ambiguity_gap_db: float = number(
        3.0,
        0,
        200,
        "A report is ambiguous if its two strongest beams are closer, Delta_th",
        _LEVELS,
    )
    reference_speed_mps: float = number(
        50.0, 0.1, 1000, "Speed by which observations and the yaw rate are scaled, v_ref"
    )
    reference_delay_ms: float = number(
        2.0, 0.001, 1000, "Feedback delay by which observations are scaled, tau_ref"
    )
    aging_speed_weight: float = number(
        1.0, 0, 1000, "Weight of the speed in the aging severity, alpha_v", _LEVELS
    )
    aging_delay_weight: float = number(
        1.0, 0, 1000, "Weight of the feedback delay in the aging severity, alpha_tau", _LEVELS
    )


class RefinementSettings(BaseModel):
    """Refinement"""

    max_candidates: int = number(
        1024, 1, 16_384, "Most candidates that a level scores, N_max", _LEVELS
    )
    promoted_level_1: int = number(
        8, 1, 1024, "Beam subsets whose rate level 1 predicts, N_top", _LEVELS
    )
    promoted_level_2: int = number(
        16, 1, 1024, "Beam subsets whose rate level 2 predicts, N_top", _LEVELS
    )
    promoted_level_3: int = number(
        32, 1, 1024, "Beam subsets whose rate level 3 predicts, N_top", _LEVELS
    )
    coarse_score: Literal["reported", "leakage", "aged", "subset"] = setting(
        "subset", "What the coarse score counts; `subset` is the paper's text", _LEVELS
    )
    subset_score: Literal["best", "first"] = setting(
        "best", "Whose score a beam subset gets if several candidates lead to it", _LEVELS
    )
    predictor_power: Literal["per_stream", "total"] = setting(
        "per_stream", "Whether the predicted precoder has power 1 per stream or in all", _LEVELS
    )
    residual_interference: float = number(
        0.12,
        0,
        1,
        "Share of interference that the coarse score expects to remain, kappa_res",
        _LEVELS,
    )
    leakage: float = number(
        0.5,
        0,
        1,
        "Assumed gain of an unreported beam, relative to the weakest reported, zeta",
        _LEVELS,
    )
    aging_constant: float = number(
        7.12e-3, 0, 100, "How fast the predicted channel correlation decays, beta", _LEVELS
    )


class Settings(  # Pydantic lists the fields of the last base first.
    TrajectorySettings,
    SchemeSettings,
    RefinementSettings,
    ConflictSettings,
    ReportSettings,
    TimelineSettings,
    AssumptionSettings,
    UserArraySettings,
    TransceiverSettings,
    RadioSettings,
    SceneSettings,
    MotionSettings,
    BudgetSettings,
    ArraySettings,
    TaskSettings,
):
    """All groups together. `Config` adds the checks."""


GROUPS: tuple[Any, ...] = Settings.__bases__[::-1]


def notes(kind: type) -> list[tuple[str, Any]]:
    """Return each note of this kind, after the name of the setting that declares it."""
    fields = Settings.model_fields.items()
    return [(name, note) for name, field in fields for note in field.metadata if type(note) is kind]


RANGE_SETTINGS: dict[str, Limits] = dict(notes(Limits))
"""The settings that take a range, each with its lowest and highest allowed value."""

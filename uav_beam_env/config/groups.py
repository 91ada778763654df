"""The settings, declared in groups. `Config` joins them, so that they stay flat for users."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from uav_beam_env.config.fields import NumberOrRange, number, number_or_range
from uav_beam_env.config.scheme_settings import SchemeSettings
from uav_beam_env.config.task_settings import TaskSettings
from uav_beam_env.config.user_function import UserFunction

MAX_SPEED_MPS = 340.0
MAX_DELAY_MS = 100.0
MAX_USERS, MAX_PATHS, MAX_BLOCKS, MAX_SUBBANDS = 1024, 64, 64, 256
"""These limits also number the random streams, so changing one changes results."""


class ArraySettings(BaseModel):
    """Array and codebook"""

    num_antennas: int = number(128, 1, 4096, "Antennas of the UAV's array, N_t")
    num_rf_chains: int = number(8, 1, 64, "RF chains, N_RF: the beams that can be formed at once")
    num_users: int = number(8, 1, MAX_USERS, "Ground users (UEs), K")
    num_beams: int = number(128, 2, 8192, "Beams in the codebook, M")
    num_sectors: int = number(8, 1, 8192, "Equal groups of neighbouring beams, N_s; divides M")
    carrier_ghz: NumberOrRange = number_or_range(28.0, 0.1, 1000, "Carrier frequency")
    snr_db: NumberOrRange = number_or_range(
        5.0, -60, 80, "SNR of one stream at the cell's edge, before the array's gain, rho"
    )
    sinr_threshold_db: NumberOrRange = number_or_range(
        1.0, -60, 80, "A scheduled UE whose SINR is below this is in outage"
    )


class MotionSettings(BaseModel):
    """Motion"""

    speed_mps: NumberOrRange = number_or_range(40.0, 0, MAX_SPEED_MPS, "Speed of the UAV, v")
    altitude_m: NumberOrRange = number_or_range(100.0, 1, 30_000, "Altitude of the UAV, H_U")
    yaw_rate_base_rad_s: NumberOrRange = number_or_range(
        0.15, 0, 100, "Peak yaw rate of a hovering UAV, omega_0"
    )
    yaw_rate_slope_rad_s: NumberOrRange = number_or_range(
        1.5, 0, 100, "Further peak yaw rate at the reference speed, omega_1"
    )
    pitch_rate_ratio: NumberOrRange = number_or_range(
        0.4, 0, 10, "Peak pitch rate divided by peak yaw rate"
    )
    attitude_frequency_hz: NumberOrRange = number_or_range(
        2.0, 0.001, 1000, "Frequency at which yaw and pitch swing, f_a"
    )
    flight: str | None = Field(None, description="Flight log that replaces the straight flight")
    flight_min_height_m: float = number(50.0, 1, 30_000, "Lowest usable height of a flight log")
    trace: str | None = Field(
        None, description="File of ray-traced paths that replaces the scene, or `munich`"
    )


class SceneSettings(BaseModel):
    """Scene"""

    cell_radius_m: NumberOrRange = number_or_range(
        200.0, 1, 100_000, "Outer radius of the ring in which UEs are placed, R_c"
    )
    min_radius_m: NumberOrRange = number_or_range(
        20.0, 0, 100_000, "Inner radius of the ring in which UEs are placed, r_min"
    )
    hotspot_fraction: NumberOrRange = number_or_range(0.5, 0, 1, "Share of the UEs in hotspots")
    num_hotspots: int = number(2, 1, 1024, "Hotspots, N_h: places where UEs stand close together")
    hotspot_radius_m: NumberOrRange = number_or_range(15.0, 0, 100_000, "Radius of a hotspot, r_h")
    scatterer_radius_m: NumberOrRange = number_or_range(
        15.0, 0, 100_000, "Radius of the disc of scatterers around each UE"
    )
    num_paths: int = number(3, 1, MAX_PATHS, "Propagation paths to each UE, L")
    num_oscillators: int = number(8, 1, 64, "Sinusoids that make up a path's fading, N_o")
    rician_factor_db: NumberOrRange = number_or_range(
        10.0, -60, 100, "Power of the direct path over that of the scattered ones, kappa_R"
    )
    los_environment: Literal["suburban", "urban", "dense_urban", "high_rise"] = Field(
        "suburban", description="Surroundings, which set the probability of a line of sight"
    )
    los_exponent: NumberOrRange = number_or_range(
        2.0, 0, 6, "Path-loss exponent with a line of sight"
    )
    nlos_exponent: NumberOrRange = number_or_range(
        3.0, 0, 6, "Path-loss exponent without a line of sight"
    )
    nlos_excess_loss_db: NumberOrRange = number_or_range(
        20.0, 0, 100, "Further loss without a line of sight"
    )
    los_shadowing_db: NumberOrRange = number_or_range(
        4.0, 0, 20, "Standard deviation of the shadowing with a line of sight"
    )
    nlos_shadowing_db: NumberOrRange = number_or_range(
        6.0, 0, 20, "Standard deviation of the shadowing without a line of sight"
    )


class RadioSettings(BaseModel):
    """The radio beyond the paper"""

    array_rows: int = number(1, 1, 4096, "Rows of a planar array; divides N_t and M")
    element_pattern: Literal["isotropic", "3gpp"] = Field(
        "isotropic", description="Radiation pattern of each antenna"
    )
    num_subcarriers: int = number(1, 1, MAX_SUBBANDS, "Equal subbands, each scored at its centre")
    bandwidth_mhz: NumberOrRange = number_or_range(
        100.0, 0.001, 100_000, "Width of the band that the subbands share"
    )
    payload_blocks: int = number(
        1, 1, MAX_BLOCKS, "Equal parts of the payload, each with its own pilots and precoder"
    )
    user_speed_mps: NumberOrRange = number_or_range(
        0.0, 0, MAX_SPEED_MPS, "Speed of the UEs; from a range, each UE draws its own"
    )
    blockage_rate_hz: NumberOrRange = number_or_range(
        0.0, 0, 1000, "How often a clear direct path gets blocked"
    )
    blockage_duration_s: NumberOrRange = number_or_range(
        0.3, 0.001, 1e6, "Mean duration of a blockage"
    )
    blockage_loss_db: NumberOrRange = number_or_range(25.0, 0, 200, "Loss on a blocked direct path")
    report_loss: NumberOrRange = number_or_range(
        0.0, 0, 1, "Probability that a UE's beam report is lost"
    )
    sweep_noise: bool = Field(False, description="Whether the beam sweep is measured with noise")
    attitude_error_deg: NumberOrRange = number_or_range(
        0.0, 0, 45, "Standard deviation of the error in the attitude that selectors are told"
    )


class AssumptionSettings(BaseModel):
    """Idealisations that can be lifted"""

    hold_waits_for_feedback: bool = Field(
        False, description="Whether a frame without a sweep also waits for the UEs' feedback"
    )
    csi_age_us: NumberOrRange = number_or_range(
        0.0, 0, 10_000, "How much older the precoder's channel is than the one that is scored"
    )
    quantise_pilots: bool = Field(
        False, description="Whether the pilot estimates are rounded to `effective_csi_bits`"
    )
    gyro_noise_deg_s: NumberOrRange = number_or_range(
        0.0, 0, 1000, "Standard deviation of the noise on the rates of turn that policies are told"
    )
    sensor_lag_ms: NumberOrRange = number_or_range(
        0.0, 0, 1000, "Age of the pose, speed and rates of turn that policies are told"
    )
    max_se_per_user: NumberOrRange | None = number_or_range(
        None, 0.01, 100, "Cap on each UE's spectral efficiency, in bps/Hz"
    )
    update_path_loss: bool = Field(
        False, description="Whether path loss follows the distance from frame to frame"
    )


class TimelineSettings(BaseModel):
    """Timeline"""

    frame_ms: float = number(10.0, 0.01, 1000, "Duration of a frame, T_f")
    symbol_us: float = number(8.93, 0.001, 1000, "Duration of a symbol, T_s")
    feedback_delay_ms: NumberOrRange = number_or_range(
        1.0, 0, MAX_DELAY_MS, "Time that the beam reports take to reach the UAV, tau_fb"
    )
    num_pilots: int = number(8, 1, 4096, "Pilot symbols before the payload, N_p")
    pilot_boost: NumberOrRange = number_or_range(
        10.0, 0.001, 1e12, "Power of the pilots divided by that of the data, rho_p"
    )
    processor_gflops: NumberOrRange = number_or_range(
        2.0, 0.001, 1e9, "Throughput of the UAV's processor, Theta"
    )
    pipeline_latency_us: NumberOrRange = number_or_range(
        60.0, 0, 1e6, "Fixed part of the processing latency, tau_pipe"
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
    scheduler: Literal["proportional_fair"] | UserFunction = Field(
        "proportional_fair", description="What picks the UEs to serve, if there are more than N_RF"
    )


class ConflictSettings(BaseModel):
    """Conflict score and aging severity"""

    sector_collision_weight: float = number(
        1.0, 0, 1000, "Weight in the conflict score of UEs that share a sector, omega_1"
    )
    beam_collision_weight: float = number(
        1.5, 0, 1000, "Weight in the conflict score of UEs that share a beam, omega_2"
    )
    ambiguity_weight: float = number(
        0.75, 0, 1000, "Weight in the conflict score of ambiguous reports, omega_3"
    )
    fill_weight: float = number(
        0.5, 0, 1000, "Weight in the conflict score of spare RF chains, omega_4"
    )
    ambiguity_gap_db: float = number(
        3.0, 0, 200, "A report is ambiguous if its two strongest beams are closer, Delta_th"
    )
    reference_speed_mps: float = number(
        50.0, 0.1, 1000, "Speed by which observations and the yaw rate are scaled, v_ref"
    )
    reference_delay_ms: float = number(
        2.0, 0.001, 1000, "Feedback delay by which observations are scaled, tau_ref"
    )
    aging_speed_weight: float = number(
        1.0, 0, 1000, "Weight of the speed in the aging severity, alpha_v"
    )
    aging_delay_weight: float = number(
        1.0, 0, 1000, "Weight of the feedback delay in the aging severity, alpha_tau"
    )


class RefinementSettings(BaseModel):
    """Refinement"""

    max_candidates: int = number(1024, 1, 16_384, "Most candidates that a level scores, N_max")
    promoted_level_1: int = number(8, 1, 1024, "Beam subsets whose rate level 1 predicts, N_top")
    promoted_level_2: int = number(16, 1, 1024, "Beam subsets whose rate level 2 predicts, N_top")
    promoted_level_3: int = number(32, 1, 1024, "Beam subsets whose rate level 3 predicts, N_top")
    coarse_score: Literal["reported", "leakage", "aged", "subset"] = Field(
        "leakage", description="Which interference terms the coarse score includes"
    )
    subset_score: Literal["best", "first"] = Field(
        "best", description="Whose score a beam subset gets if several candidates lead to it"
    )
    predictor_power: Literal["per_stream", "total"] = Field(
        "per_stream", description="Whether the predicted precoder has power 1 per stream or in all"
    )
    residual_interference: float = number(
        0.12, 0, 1, "Share of interference that the coarse score expects to remain, kappa_res"
    )
    leakage: float = number(
        0.5, 0, 1, "Assumed gain of an unreported beam, relative to the weakest reported, zeta"
    )
    aging_constant: float = number(
        7.12e-3, 0, 100, "How fast the predicted channel correlation decays, beta"
    )


GROUPS: tuple[type[BaseModel], ...] = (
    TaskSettings,
    ArraySettings,
    MotionSettings,
    SceneSettings,
    RadioSettings,
    AssumptionSettings,
    TimelineSettings,
    ReportSettings,
    ConflictSettings,
    RefinementSettings,
    SchemeSettings,
)

RANGE_SETTINGS: dict[str, Any] = {
    name: field.json_schema_extra["limits"]
    for group in GROUPS
    for name, field in group.model_fields.items()
    if isinstance(field.json_schema_extra, dict)
}
"""The settings that take a range, each with its lowest and highest allowed value."""

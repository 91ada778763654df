"""The settings, declared in groups. `Config` joins them, so that they stay flat for users."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from uav_beam_env.config.fields import number
from uav_beam_env.config.scheme_settings import SchemeSettings
from uav_beam_env.config.task_settings import TaskSettings
from uav_beam_env.config.user_function import UserFunction

MAX_SPEED_MPS = 340.0
MAX_DELAY_MS = 100.0

_Speed = Annotated[float, Field(ge=0, le=MAX_SPEED_MPS)]
_Delay = Annotated[float, Field(ge=0, le=MAX_DELAY_MS)]


class ArraySettings(BaseModel):
    """Array and codebook"""

    num_antennas: int = number(128, 1, 4096, "Antennas, N_t")
    num_rf_chains: int = number(8, 1, 64, "RF chains, N_RF")
    num_users: int = number(8, 1, 1024, "UEs, K")
    num_beams: int = number(128, 2, 8192, "Codewords, M")
    num_sectors: int = number(8, 1, 8192, "Sectors, N_s; divides M")
    carrier_ghz: float = number(28.0, 0.1, 1000, "Carrier frequency")
    snr_db: float = number(5.0, -60, 80, "Transmit SNR per stream, rho")
    sinr_threshold_db: float = number(1.0, -60, 80, "A scheduled UE below it is an outage")


class MotionSettings(BaseModel):
    """Motion"""

    speed_mps: _Speed | tuple[_Speed, _Speed] = Field(
        40.0, description="UAV speed, v; a pair is a range drawn from each episode"
    )
    altitude_m: float = number(100.0, 1, 30_000, "UAV altitude, H_U")
    yaw_rate_base_rad_s: float = number(0.15, 0, 100, "Peak yaw rate at rest, omega_0")
    yaw_rate_slope_rad_s: float = number(1.5, 0, 100, "Its growth per reference speed, omega_1")
    pitch_rate_ratio: float = number(0.4, 0, 10, "Peak pitch rate over peak yaw rate")
    attitude_frequency_hz: float = number(2.0, 0.001, 1000, "Attitude-loop frequency, f_a")
    flight: str | None = Field(None, description="Flight log that replaces the straight flight")
    flight_min_height_m: float = number(50.0, 1, 30_000, "Lowest usable height of a flight log")
    trace: str | None = Field(None, description="Path file that replaces the scene, or `munich`")


class SceneSettings(BaseModel):
    """Scene"""

    cell_radius_m: float = number(200.0, 1, 100_000, "Outer radius of the UEs' annulus, R_c")
    min_radius_m: float = number(20.0, 0, 100_000, "Its inner radius, r_min")
    hotspot_fraction: float = number(0.5, 0, 1, "Share of UEs in hotspots")
    num_hotspots: int = number(2, 1, 1024, "Hotspots, N_h")
    hotspot_radius_m: float = number(15.0, 0, 100_000, "Hotspot radius, r_h")
    scatterer_radius_m: float = number(15.0, 0, 100_000, "Radius of a UE's disc of scatterers")
    num_paths: int = number(3, 1, 64, "Paths per UE, L")
    num_oscillators: int = number(8, 1, 64, "Sinusoids of a fading path, N_o")
    rician_factor_db: float = number(10.0, -60, 100, "Rician factor, kappa_R")
    los_environment: Literal["suburban", "urban", "dense_urban", "high_rise"] = Field(
        "suburban", description="Constants of the LoS probability"
    )
    los_exponent: float = number(2.0, 0, 6, "Path-loss exponent with LoS")
    nlos_exponent: float = number(3.0, 0, 6, "Path-loss exponent without")
    nlos_excess_loss_db: float = number(20.0, 0, 100, "Further loss without LoS")
    los_shadowing_db: float = number(4.0, 0, 20, "Shadowing deviation with LoS")
    nlos_shadowing_db: float = number(6.0, 0, 20, "Shadowing deviation without")


class RadioSettings(BaseModel):
    """The radio beyond the paper"""

    array_rows: int = number(1, 1, 4096, "Elements across the nose; divides N_t and M")
    element_pattern: Literal["isotropic", "3gpp"] = Field(
        "isotropic", description="Each element's gain by direction"
    )
    num_subcarriers: int = number(1, 1, 256, "Equal subbands, each scored at its centre")
    bandwidth_mhz: float = number(100.0, 0.001, 100_000, "The band that they share")
    payload_blocks: int = number(1, 1, 64, "Equal parts of the payload, each with its own pilots")
    user_speed_mps: _Speed | tuple[_Speed, _Speed] = Field(
        0.0, description="UE speed; a pair is a range drawn from for each UE"
    )
    blockage_rate_hz: float = number(0.0, 0, 1000, "How often a clear direct path gets blocked")
    blockage_duration_s: float = number(0.3, 0.001, 1e6, "Mean length of a blockage")
    blockage_loss_db: float = number(25.0, 0, 200, "Its loss on the direct path")
    report_loss: float = number(0.0, 0, 1, "Chance that a UE's report is lost")
    sweep_noise: bool = Field(False, description="Whether probes are measured with pilot noise")
    attitude_error_deg: float = number(0.0, 0, 45, "Deviation of the attitude that selectors get")


class TimelineSettings(BaseModel):
    """Timeline"""

    frame_ms: float = number(10.0, 0.01, 1000, "Frame duration, T_f")
    symbol_us: float = number(8.93, 0.001, 1000, "Symbol duration, T_s")
    feedback_delay_ms: _Delay | tuple[_Delay, _Delay] = Field(
        1.0, description="Feedback delay, tau_fb; a pair is a range drawn from each episode"
    )
    num_pilots: int = number(8, 1, 4096, "Pilot symbols, N_p")
    pilot_boost: float = number(10.0, 0.001, 1e12, "Pilot power over data power, rho_p")
    processor_gflops: float = number(2.0, 0.001, 1e9, "Processor throughput, Theta")
    pipeline_latency_us: float = number(60.0, 0, 1e6, "Fixed part of the latency, tau_pipe")
    latency_scale: float = number(1.0, 0, 1000, "Factor on the whole latency, kappa_proc")


class ReportSettings(BaseModel):
    """Report and scheduler"""

    report_size: int = number(5, 2, 64, "Beams that a UE reports, L_r")
    amplitude_bits: int = number(5, 1, 16, "Bits of a reported amplitude, q_A")
    phase_bits: int = number(5, 1, 16, "Bits of a reported phase, q_P")
    effective_csi_bits: int = number(10, 1, 64, "Bits of a pilot estimate, q_eff; only counted")
    amplitude_range_db: float = number(46.5, 1, 200, "Span of the amplitude quantiser")
    amplitude_headroom_db: float = number(6.0, 0, 60, "Its top, above the UE's mean array gain")
    pf_forgetting: float = number(0.05, 0, 1, "Weight of a frame in the average rates")
    pf_initial_rate: float = number(1.0, 1e-9, 1000, "Average rate before frame 0, bps/Hz")
    scheduler: Literal["proportional_fair"] | UserFunction = Field(
        "proportional_fair", description="What picks the UEs to serve"
    )


class ConflictSettings(BaseModel):
    """Conflict score and aging severity"""

    sector_collision_weight: float = number(1.0, 0, 1000, "omega_1 of the conflict score")
    beam_collision_weight: float = number(1.5, 0, 1000, "omega_2")
    ambiguity_weight: float = number(0.75, 0, 1000, "omega_3")
    fill_weight: float = number(0.5, 0, 1000, "omega_4")
    ambiguity_gap_db: float = number(3.0, 0, 200, "A smaller gap is ambiguous, Delta_th")
    reference_speed_mps: float = number(50.0, 0.1, 1000, "v_ref")
    reference_delay_ms: float = number(2.0, 0.001, 1000, "tau_ref")
    aging_speed_weight: float = number(1.0, 0, 1000, "alpha_v")
    aging_delay_weight: float = number(1.0, 0, 1000, "alpha_tau")


class RefinementSettings(BaseModel):
    """Refinement"""

    max_candidates: int = number(1024, 1, 16_384, "Cap on a pool, N_max")
    promoted_level_1: int = number(8, 1, 1024, "Subsets that level 1 evaluates exactly, N_top")
    promoted_level_2: int = number(16, 1, 1024, "The same for level 2")
    promoted_level_3: int = number(32, 1, 1024, "The same for level 3")
    coarse_score: Literal["reported", "leakage", "aged"] = Field(
        "leakage", description="Terms of the coarse score"
    )
    subset_score: Literal["best", "first"] = Field(
        "best", description="Which of the candidates that give one subset lends it its score"
    )
    predictor_power: Literal["per_stream", "total"] = Field(
        "per_stream", description="Whether the predicted precoder has a power of S or of 1"
    )
    residual_interference: float = number(0.12, 0, 1, "kappa_res of the coarse score")
    leakage: float = number(0.5, 0, 1, "Assumed gain of an unreported beam, zeta")
    aging_constant: float = number(7.12e-3, 0, 100, "beta of the predicted correlation")


GROUPS: tuple[type[BaseModel], ...] = (
    *(TaskSettings, ArraySettings, MotionSettings, SceneSettings, RadioSettings, TimelineSettings),
    *(ReportSettings, ConflictSettings, RefinementSettings, SchemeSettings),
)

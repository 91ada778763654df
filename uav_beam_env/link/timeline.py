"""When things happen in a frame. All times are in seconds from its start."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numba.extending import register_jitable

from uav_beam_env.config.model import Config, bounds

_LATENCY_SETTINGS = ("latency_scale", "pipeline_latency_us", "processor_gflops")


class Timeline(NamedTuple):
    """The durations of a frame's parts: sweep, report, feedback, decision, pilots and payload."""

    frame: float
    symbol: float
    report_symbols: int
    pilot_symbols: int
    sweep_instant: float  # the middle of a full sweep
    pipeline_latency: float  # NaN, like the next, if the latency differs between episodes
    latency_per_flop: float
    min_delay: float
    max_delay: float
    blocks: int  # of the payload
    hold_waits: bool = False  # `hold_waits_for_feedback`

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the timeline from a configuration."""
        symbol = config.symbol_us * 1e-6
        min_delay_ms, max_delay_ms = bounds(config.feedback_delay_ms)
        pipeline_latency = latency_per_flop = math.nan
        if not config.ranges().keys() & _LATENCY_SETTINGS:
            pipeline_latency, latency_per_flop = latency_terms(config)
        return cls(
            frame=config.frame_ms * 1e-3,
            symbol=symbol,
            report_symbols=config.num_users,
            pilot_symbols=config.num_pilots,
            sweep_instant=config.num_beams * symbol / 2,
            pipeline_latency=pipeline_latency,
            latency_per_flop=latency_per_flop,
            min_delay=min_delay_ms * 1e-3,
            max_delay=max_delay_ms * 1e-3,
            blocks=config.payload_blocks,
            hold_waits=config.hold_waits_for_feedback,
        )

    @classmethod
    def slowest(cls, config: Config) -> Self:
        """Return the timeline with the longest latency that any episode can draw."""
        slowest = {name: bounds(getattr(config, name))[1] for name in _LATENCY_SETTINGS}
        slowest["processor_gflops"] = bounds(config.processor_gflops)[0]
        return cls.of(config.model_copy(update=slowest))


def latency_terms(settings: Any) -> tuple[Any, Any]:
    """Return the fixed part of the processing latency and the part of each FLOP, in seconds."""
    scale = settings.latency_scale
    return scale * settings.pipeline_latency_us * 1e-6, scale / (settings.processor_gflops * 1e9)


# Kernels call these with numbers and NumPy code with arrays, so they hold no `if`.
_shared = register_jitable(_nrt=False, forceinline=True, error_model="numpy")


@_shared
def decision_latency(processor: Any, flops: Any) -> Any:
    """Return `tau_proc = latency_scale * (tau_pipe + FLOPs / Theta)`.

    `processor` is a `Timeline`, or an episode's record of `LinkConstants`.
    """
    return processor.pipeline_latency + processor.latency_per_flop * flops


@_shared
def signalling_time(timeline: Timeline, delay: Any, probes: Any) -> Any:
    """Return `(n + K + N_p) T_s + tau_fb`: the time of `n` probes, the reports and the pilots.

    Without a probe only the pilots remain, unless `hold_waits_for_feedback` is set.
    """
    reporting = (probes > 0) | timeline.hold_waits
    symbols = probes + reporting * timeline.report_symbols + timeline.pilot_symbols
    return symbols * timeline.symbol + reporting * delay


@_shared
def transmit_instant(timeline: Timeline, delay: Any, flops: Any, probes: Any) -> Any:
    """Return `t_tx`, when the payload starts: after the signalling and the processing."""
    return signalling_time(timeline, delay, probes) + decision_latency(timeline, flops)


@_shared
def payload_end(timeline: Timeline, instant: Any) -> Any:
    """Return `N_w T_f`, the end of the frame in which a payload starts at `instant`."""
    return np.ceil(instant / timeline.frame) * timeline.frame


@_shared
def block_instant(timeline: Timeline, instant: Any, block: int) -> Any:
    """Return when a block starts, of a payload that starts at `instant`."""
    return instant + (payload_end(timeline, instant) - instant) * block / timeline.blocks


@_shared
def payload_fraction(timeline: Timeline, instant: Any) -> Any:
    """Return the airtime share of data, `eta = max(1 - (t_tx + later pilots) / (N_w T_f), 0)`."""
    pilots = (timeline.blocks - 1) * timeline.pilot_symbols * timeline.symbol
    share = 1 - (instant + pilots) / timeline.frame / np.ceil(instant / timeline.frame)
    return np.maximum(share, 0.0)

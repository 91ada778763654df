"""The constants of the built-in rules on each env id, as tuned on training topologies."""

from typing import Any


def _rules(frames: int, sweep: str, turn: float, se_ratio: float) -> dict[str, Any]:
    """What `uav-beam calibrate --env ID --topologies 1000` finds. Both rules pick one sweep."""
    periodic = {"periodic_frames": frames, "periodic_sweep": sweep}
    return periodic | {"trigger_turn": turn, "trigger_se_ratio": se_ratio, "trigger_sweep": sweep}


TUNED_RULES: dict[str, dict[str, Any]] = {
    "UAVBeamTrack-v0": _rules(1, "narrow", 0.45, 0.98),
    "UAVBeamTrackMixed-v0": _rules(2, "wide", 1.4, 0.95),
    "UAVBeamTrackHard-v0": _rules(2, "wide", 1.4, 0.93),
}

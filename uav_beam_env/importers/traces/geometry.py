"""Checks a path file's paths against its positions, since ray tracers' conventions differ."""

from collections.abc import Iterator

import numpy as np

from uav_beam_env.importers.traces.path_file import Trace

LIGHT_MPS = 299_792_458.0
_ANGLE_DEG = 2.0
_GAIN_DB = 10.0
_FEW = 5
_PHASES_NEEDED = 16


def directions(zenith: np.ndarray, azimuth: np.ndarray, axis: int = -1) -> np.ndarray:
    """Return unit vectors, with x, y and z along `axis`."""
    flat = np.sin(zenith)
    return np.stack((flat * np.cos(azimuth), flat * np.sin(azimuth), np.cos(zenith)), axis=axis)


def rounding_m(distance: np.ndarray) -> np.ndarray:
    """Return how far a direct path's length may miss the distance, in a file with five digits."""
    return 0.02 + 1e-4 * distance


def carrier_sign(gain: np.ndarray, turns: np.ndarray) -> int | None:
    """Return s if direct paths of `turns` wavelengths have the phase s 2 pi `turns`, or None.

    s is -1, 1, or 0 where the carrier's phase is lacking. A constant phase is allowed for, and so
    is a change of sign, which polarisation causes.
    """
    _, distinct = np.unique(turns.round(2), return_index=True)
    if len(distinct) < _PHASES_NEEDED:
        return None
    phase, carrier = np.angle(gain[distinct]), 2 * np.pi * turns[distinct]
    fits = [s for s in (-1, 0, 1) if abs(np.exp(2j * (phase - s * carrier)).mean()) > 0.9]
    return fits[0] if len(fits) == 1 else None


def convention_warnings(trace: Trace) -> list[str]:
    """Return a warning for each way in which the UEs' shortest paths contradict the positions."""
    reached = trace.gain.any(axis=2)
    offset = (trace.users_m - trace.uav_m[:, None])[reached]
    distance = np.linalg.norm(offset, axis=1)
    if not len(distance):
        return []
    shortest = np.where(trace.gain != 0, trace.delay_s, np.inf).argmin(axis=2)[..., None]
    gain, delay, zenith, azimuth = (
        np.take_along_axis(array, shortest, axis=2)[reached, 0]
        for array in (trace.gain, trace.delay_s, trace.zenith_rad, trace.azimuth_rad)
    )
    length, turns = delay * LIGHT_MPS, delay * trace.carrier_ghz * 1e9
    # The slack lets a tracer take the speed of light as 3e8 m/s.
    short = length < 0.998 * distance - 0.1
    if short.mean() > 0.25:  # Such delays cannot tell which paths are direct.
        return list(_lengths(length, distance, short))
    direct = ~short & (length < distance + rounding_m(distance)) & (distance > 0)
    if trace.line_of_sight is not None:
        direct &= trace.line_of_sight[reached]
    found = [
        *_lengths(length, distance, short),
        *_angles(zenith[direct], azimuth[direct], offset[direct] / distance[direct, None]),
        *_gains(20 * np.log10(np.abs(gain) * 4 * np.pi * turns), direct),
    ]
    far_below = offset[:, 2] < -50
    if not direct.any() and far_below.sum() >= _FEW and (zenith[far_below] < 1.5).mean() > 0.9:
        found.append(
            "The paths leave upwards, though the UEs are far below. zenith_rad counts from +z, so "
            "straight down is pi."
        )
    sign = carrier_sign(gain[direct], turns[direct])
    if sign in (0, 1) and np.count_nonzero(trace.gain) > len(gain):  # A lone path needs no phase.
        fault, cure = (
            ("has the wrong sign", "Conjugate gain")
            if sign
            else ("is lacking", "Multiply gain by exp(-2j pi f delay_s)")
        )
        found.append(f"The carrier's phase {fault}, so a UE's paths add up wrongly. {cure}.")
    return found


def _lengths(length: np.ndarray, distance: np.ndarray, short: np.ndarray) -> Iterator[str]:
    if short.any():
        yield (
            f"{short.sum()} of {len(short)} UEs have a path shorter than the straight line, by up "
            f"to {(distance - length).max():.3g} m. delay_s is the whole delay, not that after the "
            "first path, and positions are in metres."
        )
    elif (length > 10 * distance).mean() > 0.9:
        yield (
            "The shortest paths are over ten times as long as the straight line. delay_s is in "
            "seconds, and positions are in metres."
        )


def _angles(zenith: np.ndarray, azimuth: np.ndarray, towards: np.ndarray) -> Iterator[str]:
    def count_misses(tried_zenith: np.ndarray, tried_azimuth: np.ndarray) -> int:
        cosine = (directions(tried_zenith, tried_azimuth) * towards).sum(axis=1)
        return int((cosine < np.cos(np.radians(_ANGLE_DEG))).sum())

    wrong, allowed = count_misses(zenith, azimuth), len(zenith) / 4
    if wrong <= allowed:
        return
    zeniths = {
        "": zenith,
        "the zenith is inverted (use pi - zenith_rad)": np.pi - zenith,
        "the zenith is an elevation (use pi/2 - zenith_rad)": np.pi / 2 - zenith,
        "the zenith is an angle below the horizon (use pi/2 + zenith_rad)": np.pi / 2 + zenith,
    }
    azimuths = {
        "": azimuth,
        "the azimuth runs clockwise (use -azimuth_rad)": -azimuth,
        "the azimuth is a compass bearing (use pi/2 - azimuth_rad)": np.pi / 2 - azimuth,
        "the azimuth is reversed, as an angle of arrival is (add pi)": azimuth + np.pi,
    }
    counts = {(z, a): count_misses(zeniths[z], azimuths[a]) for z in zeniths for a in azimuths}
    best = min(counts, key=counts.__getitem__)
    yield (
        f"{wrong} of {len(zenith)} direct paths miss their UE by over {_ANGLE_DEG:g} degrees. "
        + (
            f"It seems that {' and '.join(filter(None, best))}."
            if counts[best] <= allowed
            else "The angles are those of departure, in the positions' frame and not the array's."
        )
    )


def _gains(over_free_space_db: np.ndarray, direct: np.ndarray) -> Iterator[str]:
    """Yield a warning if the best paths beat free space, or the best direct ones fall short."""
    levels_db = over_free_space_db[direct] if direct.any() else over_free_space_db
    best = np.percentile(levels_db, 90)
    # A few paths that look direct may all graze an edge.
    lowest = -_GAIN_DB * (1 if direct.sum() >= _FEW else 2)
    if best > _GAIN_DB or (direct.any() and best < lowest):
        yield (
            f"The {'direct' if direct.any() else 'shortest'} paths are {abs(best):.0f} dB "
            f"{'above' if best > 0 else 'below'} free space, and so is every SNR. gain is an "
            "amplitude, lambda / (4 pi d) in free space, without transmit power (dBm and dBW "
            "differ by 30 dB) or antenna gains."
        )

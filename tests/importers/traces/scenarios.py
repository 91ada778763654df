"""Small DeepMIMO scenarios: a direct path and a wall's reflection, as each converter saves them."""

import json
from pathlib import Path

import numpy as np
import scipy.io

LIGHT = 299_792_458
TRACERS = {
    "sionna": "Sionna Ray Tracing",
    "insite": "Remcom Wireless Insite",
    "matlab": "MATLAB Ray Tracing",
    "aodt": "Aerial Omniverse Digital Twin",
}


def grid(count, seed=0):
    ground = np.random.default_rng(seed).uniform(-400, 400, (count, 3)) * [1, 1, 0]
    return (ground + np.array([0, 0, 1.5])).round(2)


def true_paths(tx, users, hertz=28e9):
    """Return gain, delay, zenith and azimuth, (U, 2). The wall is at x = 500."""
    image = users * [-1, 1, 1] + [1000, 0, 0]
    x, y, z = np.moveaxis(np.stack((users, image), axis=1) - tx, 2, 0)
    length = np.sqrt(x**2 + y**2 + z**2)
    turns = hertz * length / LIGHT
    gain = np.array([1, 0.3 * np.exp(2j)]) * np.exp(-2j * np.pi * turns) / (4 * np.pi * turns)
    return gain, length / LIGHT, np.arccos(z / length), np.arctan2(y, x)


def matrices(tx, users, tracer="insite", hertz=28e9, dark=0):
    """The first `dark` receivers have no path, and a third column is padding."""
    gain, delay, zenith, azimuth = true_paths(tx, users, hertz)
    if tracer == "sionna":
        gain = gain * np.exp(2j * np.pi * hertz * delay)
    if tracer == "insite":  # It prints five digits.
        delay = np.vectorize(lambda own: float(f"{own:.4e}"))(delay)
    paths = {
        "power": 20 * np.log10(np.abs(gain)),
        "phase": np.angle(gain, deg=True) * (-1 if tracer == "matlab" else 1),
        "delay": delay,
        "aod_az": np.degrees(azimuth),
        "aod_el": 90 - np.degrees(zenith) if tracer == "aodt" else np.degrees(zenith),
        "inter": np.tile([0.0, 1], (len(users), 1)),
    }
    for name, own in paths.items():
        paths[name] = np.pad(own, ((0, 0), (0, 1)), constant_values=np.nan)
        paths[name][:dark] = np.nan
    arrays = paths | {"rx_pos": users, "tx_pos": np.array(tx if tracer == "insite" else [tx])}
    return {name: own.astype(np.float32) for name, own in arrays.items()}


def save(pairs, tracer="insite", folder="city", suffix=".npz", scenes=1, sets=None, **tracing):
    """`pairs` has the matrices by (TX set, transmitter, RX set)."""
    folder, found = Path(folder), {}
    folder.mkdir(parents=True, exist_ok=True)
    for (tx_set, index, rx_set), arrays in pairs.items():
        found[tx_set] = {"is_tx": True, "is_rx": False, "num_points": index + 1}
        points = {"num_points": len(arrays["rx_pos"])}
        found.setdefault(rx_set, {"is_tx": False, "is_rx": True} | points)
        for name, own in arrays.items():
            path = folder / f"{name}_t{tx_set:03}_tx{index:03}_r{rx_set:03}{suffix}"
            with path.open("wb") as file:
                if suffix == ".mat":
                    scipy.io.savemat(file, {name: own})
                elif suffix == ".npz":
                    np.savez(file, **{name: own})
                else:
                    np.save(file, own)
    params = {
        "version": "4.0.0a3",
        "rt_params": {"raytracer_name": TRACERS.get(tracer, tracer), "frequency": 28e9} | tracing,
        "txrx_sets": {
            f"txrx_set_{key}": {"id": key, "num_ant": 1} | own | (sets or {}).get(key, {})
            for key, own in found.items()
        },
        "scene": {"num_scenes": scenes},
    }
    (folder / "params.json").write_text(json.dumps(params, indent=2))
    return folder

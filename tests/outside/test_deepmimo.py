"""Scenarios that DeepMIMO's own converters write, against its channels and against Sionna's."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import started
from tests.importers.traces.scenarios import LIGHT, grid, matrices, save, true_paths
from uav_beam_env import Config
from uav_beam_env.importers.traces.path_file import read_trace
from uav_beam_env.importers.traces.raytracing import start_tracer

pytestmark = pytest.mark.outside

TX = [-30.0, 5, 90]
REFERENCE = 4 * np.pi / Config().wavelength_m * np.hypot(200, 100)


def converted(cli, name):
    status, _, said = cli(
        "trace", "--from-deepmimo", f"deepmimo_scenarios/{name}", "--out", "a.npz"
    )
    assert status == 0, said
    assert "Warning" not in said
    return read_trace(Path("a.npz"))


def replayed(trace):
    """Every UE's channel on 128 elements along y, in units of amplitude."""
    users = trace.gain.shape[1]
    simulator = started(1, trace="a.npz", num_users=users, num_rf_chains=users)
    simulator.scenes.motion["heading"] = np.pi / 2
    return simulator.true_channels(0.0)[0] / REFERENCE, simulator.scenes.line_of_sight[0]


def loaded(name):
    """DeepMIMO's dataset, and its channel by path, (receivers, 128, paths)."""
    import deepmimo

    assert Path("deepmimo_scenarios", name).is_dir()  # Or it would offer a download.
    dataset = deepmimo.load(name)
    params = deepmimo.ChannelParameters()
    params.bs_antenna.shape = np.array([128, 1])
    params.freq_domain = False
    return dataset, np.asarray(dataset.compute_channels(params))[:, 0]


def worst(ours, theirs):
    error = (np.linalg.norm(ours - theirs, axis=1) / np.linalg.norm(theirs, axis=1)).max()
    print(f"Worst relative error of {len(ours)} UEs: {error:.2g}")
    return error


def sionna_run(folder, transmitters, columns=1, synthetic=True):
    rt = start_tracer()
    from deepmimo.exporters.sionna_exporter import sionna_exporter

    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 28e9
    element = {"num_rows": 1, "pattern": "iso", "polarization": "V"}
    scene.tx_array = rt.PlanarArray(num_cols=columns, **element)
    scene.rx_array = rt.PlanarArray(num_cols=1, **element)
    for number, position in enumerate(transmitters):
        scene.add(rt.Transmitter(f"tx{number}", position))
    for number, (x, y, z) in enumerate(grid(60) * [0.2, 0.1, 1]):
        scene.add(rt.Receiver(f"rx{number}", [float(x), float(y), float(z)]))
    options = {"max_depth": 2, "samples_per_src": 50_000, "synthetic_array": synthetic}

    def solve():
        return rt.PathSolver(deterministic=True)(scene, **options)

    sionna_exporter(scene, solve(), options, folder)
    return rt, scene, solve


def convert_run(folder):
    import deepmimo

    deepmimo.convert(folder, overwrite=True, vis_scene=False)


def test_a_scenario_from_sionna_gives_deepmimos_paths_and_sionnas_channel(cli):
    rt, scene, solve = sionna_run("canyon", [TX])
    convert_run("canyon")
    trace = converted(cli, "canyon")
    ours, clear = replayed(trace)
    dataset, by_path = loaded("canyon")
    lit = np.asarray(dataset.los) >= 0
    np.testing.assert_array_equal(clear, np.asarray(dataset.los)[lit] == 1)
    assert 8 <= clear.sum() < lit.sum() < 60

    delay = np.nan_to_num(np.asarray(dataset.delay, float))[:, None, : by_path.shape[2]]
    carrier = np.exp(-2j * np.pi * dataset.rt_params["frequency"] * delay)
    assert worst(ours, (by_path * carrier).sum(axis=2)[lit]) < 1e-3

    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=128, pattern="iso", polarization="V")
    scene.tx_array.normalized_positions.y += 63.5 / 2  # Ours starts at the transmitter.
    theirs = solve().cir(normalize_delays=False, out_type="numpy")[0].sum(axis=(4, 5))[lit, 0, 0]
    assert worst(ours, theirs) < 0.01
    assert worst(by_path.sum(axis=2)[lit], theirs) > 0.5  # DeepMIMO's own lacks the carrier.


def test_transmitters_and_snapshots_from_sionna_become_places(cli):
    for number in range(2):
        sionna_run(f"day/scene_{number}", [[-30.0 + number, 5, 90], [40.0 + number, 0, 80]])
    convert_run("day")
    assert converted(cli, "day").uav_m[:, 0].tolist() == [-30, 40, -29, 41]


def test_an_array_from_sionna_gives_one_place(cli):
    sionna_run("array", [TX], columns=2, synthetic=False)
    convert_run("array")
    np.testing.assert_allclose(converted(cli, "array").uav_m, [TX], atol=0.01)


@pytest.mark.parametrize("form", ["mat", "npz", "npy"])
def test_phases_that_hold_the_carriers_give_deepmimos_channel_in_every_form(cli, form):
    from deepmimo.utils import get_mat_filename, save_mat

    arrays = matrices(TX, grid(100), dark=85)
    arrays |= {"aoa_az": arrays["aod_az"], "aoa_el": arrays["aod_el"]}
    folder = save({(0, 0, 1): arrays}, folder="deepmimo_scenarios/wall")
    params = json.loads((folder / "params.json").read_text())
    (folder / "params.json").write_text(json.dumps(params | {"materials": {}}))
    for name, own in arrays.items():
        (folder / get_mat_filename(name, 0, 0, 1)).unlink()
        save_mat(own, name, str(folder / get_mat_filename(name, 0, 0, 1, form)), form)
    ours, _ = replayed(converted(cli, "wall"))
    assert worst(ours, loaded("wall")[1].sum(axis=2)[85:]) < 1e-3


def test_a_scenario_from_matlab_gives_the_true_gains(cli):
    from deepmimo.converters.matlab_rt import convert_matlab_rt_json

    # MATLAB R2025b gives these for a direct path of 10 m at 3.5 GHz.
    ends = {"transmitter_location_m": [0, 0, 1], "receiver_location_m": [10, 0, 1]}
    ray = {
        **{"index": 1, "line_of_sight": True, "path_loss_db": 63.329144, **ends},
        **{"phase_shift_deg": 269.075995, "propagation_distance_m": 10},
        **{"angle_of_departure_deg": [0, 0], "angle_of_arrival_deg": [180, 0]},
        **{"propagation_delay_s": 10 / LIGHT, "num_interactions": 0, "interactions": []},
        **{"coordinate_system": "Cartesian", "path_coordinates_m": list(ends.values())},
    }
    export = {
        **{"metadata": {}, "propagation_model": {}, "num_rays": 1, "rays": [ray]},
        "scene": {"coordinate_system": "cartesian", "frequency_hz": 3.5e9},
        "transmitter": {"antenna_position_m": [0, 0, 1]},
        "receiver": {"antenna_position_m": [10, 0, 1]},
    }
    Path("rays.json").write_text(json.dumps(export))
    place = {"scenario_root": "deepmimo_scenarios", "scenario_name": "link"}
    convert_matlab_rt_json("rays.json", **place, tx_power_dbw=10, tx_gain_db=5)
    wanted = true_paths([0, 0, 1], np.array([[10.0, 0, 1]]), 3.5e9)[0][0, 0]
    np.testing.assert_allclose(converted(cli, "link").gain, [[[wanted]]], rtol=1e-5)

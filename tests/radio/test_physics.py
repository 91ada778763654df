"""What the radio must do whatever its conventions, and what a log's angles mean for it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from scipy.spatial.transform import Rotation

from tests.helpers import started
from tests.radio.cases import swaying_flight
from uav_beam_env.reference import ReferenceEnv

DIRECT = {"num_paths": 1, "speed_mps": 0, "yaw_rate_base_rad_s": 0, "cell_radius_m": 100}


def test_the_recorded_flight_is_the_logs_motion(sources):
    env = ReferenceEnv(**sources["flight"], user_speed_mps=20)
    env.reset(seed=0)
    scene = env.scene
    start, t = (scene.uav.position(0)[2] - 80) / 2, 0.137
    log = swaying_flight(start + np.linspace(0, t, 1001))
    angles = [log[f"{name}_deg"][-1] for name in ("heading", "pitch", "roll")]
    north, east, down = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()
    assert_allclose(scene.uav.axes(t), np.column_stack((east, north, -down)), atol=1e-4)
    places = np.column_stack([log[f"{name}_m"] for name in ("east", "north", "height")])
    relative = np.gradient(places, log["time_s"], axis=0) - scene.velocities[:, None]
    way = trapezoid(np.linalg.norm(relative, axis=2), log["time_s"])
    flown = scene.uav.distance_flown(t, scene.velocities)
    assert_allclose(flown, way, atol=0.01 * env.config.wavelength_m)


def test_a_planar_codeword_is_numbered_along_times_rows_plus_across():
    simulator = started(20, **DIRECT, array_rows=8)
    offsets = simulator.scenes.users - [0, 0, 100]
    towards = (offsets[..., 0] + 1j * offsets[..., 1]) / np.linalg.norm(offsets, axis=2)
    turned = towards * np.exp(-1j * simulator.scenes.motion["heading"])[:, None]
    along, rightwards = np.floor((turned.real + 1) * 8), np.floor((1 - turned.imag) * 4)
    assert (simulator.reports.beams[:, :, 0] == along * 8 + rightwards).all()


def test_the_element_has_8_dbi_straight_down_and_half_of_that_at_32_5_degrees():
    for degrees, expected_db in ((0, 8), (32.5, 5)):
        radius = 100 * np.tan(np.radians(degrees)) + 1e-6
        power = {}
        for pattern in ("isotropic", "3gpp"):
            simulator = started(1, **DIRECT, element_pattern=pattern, num_users=2)
            heading = simulator.scenes.motion["heading"][0] + np.array([0, np.pi / 2])
            simulator.scenes.points[0, :2, :2] = radius * np.cos(heading), radius * np.sin(heading)
            power[pattern] = simulator.true_beam_gains(0.0).sum(axis=2)
        assert_allclose(10 * np.log10(power["3gpp"] / power["isotropic"]), expected_db, atol=1e-5)


def test_a_moving_user_has_the_doppler_shift_of_its_radial_speed():
    simulator = started(5, **DIRECT, user_speed_mps=15)
    before, after = (simulator.true_paths(t)[0][..., 0] for t in (0.0, 1e-6))
    offsets = simulator.scenes.users - [0, 0, 100]
    velocities = simulator.link.world.users.velocity.swapaxes(1, 2)
    away = (offsets[..., :2] * velocities).sum(axis=2) / np.linalg.norm(offsets, axis=2)
    clear = simulator.scenes.line_of_sight
    hertz = np.angle(after / before) / (2e-6 * np.pi)
    assert_allclose(hertz[clear], -away[clear] / simulator.config.wavelength_m, atol=0.01)


@pytest.mark.parametrize(
    "fields", [{"num_subcarriers": 4, "bandwidth_mhz": 0.001}, {"payload_blocks": 4}]
)
def test_cutting_up_a_flat_and_still_channel_changes_only_the_airtime(fields):
    still = DIRECT | {"num_paths": 3, "pilot_boost": 1e12, "latency_scale": 0, "snr_db": 5}
    whole, cut = (started(10, **still, **more).play_level(0) for more in ({}, fields))
    assert_allclose(cut.sinr, whole.sinr, rtol=1e-4)
    pilots = (fields.get("payload_blocks", 1) - 1) * 8 * 8.93e-6 / 0.01
    assert_allclose(cut.summary["payload_fraction"], whole.summary["payload_fraction"] - pilots)

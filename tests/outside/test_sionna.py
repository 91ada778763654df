"""Our channel, codebook and precoder against Sionna's. Run with `make test-outside`."""

from pathlib import Path

import numpy as np
import pytest

from tests.helpers import started
from uav_beam_env import Config
from uav_beam_env.channel.codebook import codewords
from uav_beam_env.channel.topology import AXIS, POSITION, SIDE
from uav_beam_env.importers.traces.path_file import read_trace, write_trace
from uav_beam_env.importers.traces.raytracing import Placement, Tracer, start_tracer
from uav_beam_env.link.payload.precoding import PrecodingModel

pytestmark = pytest.mark.outside


def test_a_replayed_trace_gives_sionnas_own_channel_on_128_elements(tmp_path):
    config = Config()
    tracer = Tracer("munich", config, 3, True)
    write_trace(tmp_path / "one.npz", tracer.run(1, 128, 0))
    simulator = started(1, trace=tmp_path / "one.npz")
    simulator.scenes.motion["heading"] = np.pi / 2  # Sionna's array lies along y.
    ours = simulator.true_channels(0.0)[0]

    from sionna.rt import PlanarArray

    array = PlanarArray(num_rows=1, num_cols=128, pattern="iso", polarization="V")
    array.normalized_positions.y += 63.5 / 2  # Ours has its first element at the UAV's position.
    tracer.scene.tx_array = array
    uav, users, _ = tracer.place(np.random.default_rng([0, 0]))
    paths = tracer.solve(uav, users)
    # Sionna's own `cir` turns the phases in float32, which is too coarse for 10^4 wavelengths.
    gains = (paths.a[0].numpy() + 1j * paths.a[1].numpy())[:, 0, 0]
    turns = config.carrier_ghz * 1e9 * paths.tau.numpy().astype(float)
    theirs = (gains * np.exp(-2j * np.pi * turns)).sum(axis=2)
    theirs = theirs * 4 * np.pi / config.wavelength_m * np.hypot(200, 100)
    assert (np.count_nonzero(simulator.true_paths(0.0)[0][0], axis=1) > 1).sum() >= 4
    errors = np.linalg.norm(ours - theirs, axis=1) / np.linalg.norm(theirs, axis=1)
    print("Relative error by UE:", errors)
    assert errors.max() <= 0.01


def test_the_command_repeats_itself_and_takes_a_scene_file(cli):
    scene = start_tracer().scene.simple_street_canyon
    for name in ("a.npz", "b.npz"):
        small = ("--places", 2, "--set", "cell_radius_m=60", "--no-diffraction")
        assert cli("trace", "--scene", scene, *small, "--out", name)[0] == 0
    first, second = read_trace(Path("a.npz")), read_trace(Path("b.npz"))
    assert first.gain.any()
    np.testing.assert_array_equal(first.gain, second.gain)
    assert cli("benchmark", "--trace", "a.npz", "--topologies", 4)[0] == 0


def test_the_codebook_is_sionnas_dft_grid():
    from sionna.phy.mimo import grid_of_beams_dft_ula

    # Our codewords lie midway between the DFT's, so they are the odd ones of a twice finer grid.
    theirs = grid_of_beams_dft_ula(128, 2).numpy()[1::2]
    np.testing.assert_allclose(np.roll(codewords(128, 128).T, 64, axis=0), theirs, atol=1e-4)


def test_the_kernels_sinrs_are_those_of_sionnas_rzf_directions():
    import torch
    from sionna.phy.mimo import rzf_precoding_matrix

    simulator = started(20, pilot_boost=1e12)
    outcome, noise = simulator.play_level(1), simulator.constants["noise"][0]
    channels = simulator.true_channels(simulator.transmit_instants(outcome.summary["flops"]))
    for row, channel in enumerate(channels):
        effective = channel.conj() @ codewords(128, 128)[:, outcome.beams[row]]
        directions = rzf_precoding_matrix(torch.tensor(effective), 8 * noise, precision="double")
        # Sionna gives each column unit norm, where we scale all by one factor.
        gram = effective @ effective.conj().T
        norms = np.linalg.norm(
            effective.conj().T @ np.linalg.inv(gram + 8 * noise * np.eye(8)), axis=0
        )
        received = np.abs(effective @ directions.numpy() * norms) ** 2 * 8 / (norms**2).sum()
        wanted = received.diagonal()
        sinr = wanted / (received.sum(axis=1) - wanted + noise)
        np.testing.assert_allclose(outcome.sinr[row], sinr, rtol=1e-3)


def test_the_planar_codebook_is_sionnas_dft_grid():
    from sionna.phy.mimo import grid_of_beams_dft

    grid = grid_of_beams_dft(8, 16, 2, 2, precision="double").numpy()[1::2, 1::2]
    theirs = np.roll(grid, (4, 8), axis=(0, 1)).swapaxes(0, 1).reshape(128, 128)
    np.testing.assert_allclose(codewords(128, 128, 8).T, theirs, atol=1e-9)


@pytest.mark.parametrize("rows", [1, 8])
def test_the_channel_is_that_of_sionnas_panel_of_38901_elements_in_every_direction(rows):
    import torch
    from sionna.phy.channel.tr38901 import AntennaElement, PanelArray

    t, kinds = 0.1, ("isotropic", "3gpp")
    plain, patterned = (started(50, array_rows=rows, element_pattern=own) for own in kinds)
    points = np.random.default_rng(0).normal((0, 0, 100), 100, (50, 8, 3, 3))  # Above it too.
    for simulator in (plain, patterned):
        simulator.scenes.points[:] = points.reshape(50, 24, 3).swapaxes(1, 2)
    gains, _, poses = plain.true_paths(t)

    # Sionna's panel faces +x, with its columns along y. Ours faces down, with them along the nose.
    nose, wing = poses[:, AXIS], poses[:, SIDE]
    axes = np.stack((np.cross(nose, wing), nose, wing), axis=1)
    local = np.einsum("bij,bklj->bkli", axes, points - poses[:, None, None, POSITION])
    local /= np.linalg.norm(local, axis=3, keepdims=True)
    angles = np.arccos(local[..., 2]), np.arctan2(local[..., 1], local[..., 0])
    field = AntennaElement("38.901", precision="double").field(*map(torch.tensor, angles))[0]
    assert 20 * np.log10([field.min(), field.max()]) == pytest.approx([-22, 8], abs=0.1)
    panel = PanelArray(rows, 128 // rows, "single", "V", "38.901", 28e9, precision="double")
    # Its rows count downwards, and ours towards the right wing.
    places = panel.ant_pos.numpy().reshape(-1, rows, 3)[:, ::-1].reshape(128, 3)
    waves = np.exp(2j * np.pi * local @ (places - places[0]).T / plain.config.wavelength_m)
    for simulator, weights in ((plain, gains), (patterned, gains * field.numpy())):
        theirs = (weights[..., None] * waves).sum(axis=2)
        np.testing.assert_allclose(simulator.true_channels(t), theirs, atol=1e-7)
        beam_gains = np.abs(theirs.conj() @ codewords(128, 128, rows)) ** 2
        np.testing.assert_allclose(simulator.true_beam_gains(t), beam_gains, 1e-6, 1e-7)


def test_a_wideband_trace_gives_sionnas_frequency_response_at_every_element(tmp_path):
    """Sionna traces each element by itself here, so its response has the beam squint too."""
    rt, config = start_tracer(), Config(cell_radius_m=60)
    tracer = Tracer(rt.scene.simple_street_canyon, config, 2, False)
    street = np.random.default_rng(0).uniform((-50, -6, 1.5), (50, 6, 1.5), (8, 3))
    tracer.place = lambda _: Placement(np.array([0.0, 0.0, 60.0]), street, np.arange(8))
    write_trace(tmp_path / "one.npz", tracer.run(1, 32, 0))
    array = {"num_antennas": 32, "num_beams": 32, "array_rows": 4, "cell_radius_m": 60}
    band = {"num_subcarriers": 4, "bandwidth_mhz": 2000}
    simulator = started(1, trace=tmp_path / "one.npz", **array, **band)
    simulator.scenes.motion["heading"] = np.pi / 2  # The nose is then +y, and the right wing +x.
    ours = np.stack(
        [
            simulator.true_channels(0.0, shift)[0]
            for shift in PrecodingModel.of(simulator.config).shifts
        ],
        2,
    )

    tracer.scene.tx_array = rt.PlanarArray(num_rows=4, num_cols=8, pattern="iso", polarization="V")
    places = tracer.scene.tx_array.normalized_positions
    places.x, places.y, places.z = 0.75 - places.z, places.y + 1.75, 0 * places.z
    paths = rt.PathSolver(deterministic=True)(
        tracer.scene, max_depth=2, refraction=False, synthetic_array=False, samples_per_src=50_000
    )
    response = paths.cfr([-750e6, -250e6, 250e6, 750e6], normalize_delays=False, out_type="numpy")
    theirs = response[:, 0, 0, :, 0] * 4 * np.pi / config.wavelength_m * np.hypot(60, 100)

    def errors(channels):
        return np.linalg.norm(channels - theirs, axis=1) / np.linalg.norm(theirs, axis=1)

    assert (np.count_nonzero(simulator.true_paths(0.0)[0][0], axis=1) > 1).sum() >= 4
    carrier = simulator.true_channels(0.0)[0][..., None]
    unsquinted = carrier * ours[:, :1] / carrier[:, :1]
    print("Relative errors:", errors(ours), "Without squint:", errors(unsquinted))
    assert errors(ours).max() <= 0.01
    assert errors(unsquinted).max() > 0.1

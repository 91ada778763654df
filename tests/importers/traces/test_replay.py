import zipfile

import gymnasium
import numpy as np
import pytest

from tests.helpers import started
from uav_beam_env import Config, InputError
from uav_beam_env.channel.topology import Branch, numbered_keys
from uav_beam_env.eval import evaluate
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies import policy_names

WAVELENGTH = Config().wavelength_m


def free_space(places=4, users=8):
    """What another tracer would write for an empty scene. Its second path is NaN padding."""
    uav = np.tile([30.0, -20, 100], (places, 1))
    ground = np.random.default_rng(0).uniform(-150, 150, (places, users, 3)) * [1, 1, 0]
    x, y, z = np.moveaxis(ground - uav[:, None], 2, 0)
    d = np.sqrt(x**2 + y**2 + z**2)
    paths = {
        "delay_s": d / 299_792_458,
        "zenith_rad": np.arccos(z / d),
        "azimuth_rad": np.arctan2(y, x),
    }
    gain = WAVELENGTH / (4 * np.pi * d) * np.exp(-2j * np.pi * d / WAVELENGTH)
    return {
        **{"format": "uav-beam-trace", "format_version": 1, "carrier_ghz": 28},
        **{"uav_m": uav, "users_m": ground, "gain": np.stack((gain, 0 * gain), axis=2)},
        **{name: np.stack((own, np.nan * own), axis=2) for name, own in paths.items()},
    }


@pytest.fixture
def write(tmp_path):
    def run(arrays):
        np.savez(tmp_path / "paths.npz", **{k: v for k, v in arrays.items() if v is not None})
        return tmp_path / "paths.npz"

    return run


def test_free_space_paths_give_the_built_in_direct_path_as_the_uav_moves(write):
    simulator = started(5, trace=write(free_space()))
    for t in (0.0, 0.15):
        gains, cosines, poses = simulator.true_paths(t)
        towards = simulator.scenes.users - poses[:, None, :3]
        d = np.linalg.norm(towards, axis=2)
        start = np.linalg.norm(simulator.scenes.users - [30, -20, 100], axis=2)
        expected = np.hypot(200, 100) / start * np.exp(-2j * np.pi * d / WAVELENGTH)
        np.testing.assert_allclose(gains[..., 0], expected, rtol=1e-6)
        np.testing.assert_allclose(cosines[..., 0], (towards @ poses[:, 3:6, None])[..., 0] / d)
        assert not gains[..., 1].any()
    np.testing.assert_allclose(np.linalg.norm(poses[:, :3] - [30, -20, 100], axis=1), 6)
    assert np.abs(poses[:, 5]).min() > 0  # The pitch jitters.


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dark", [3, 8])
@pytest.mark.parametrize("chains", [8, 4])
def test_ues_without_a_path_get_no_rate_and_every_number_stays_finite(write, dark, chains):
    arrays = free_space()
    arrays["gain"][:, :dark] = 0
    fields = {"trace": write(arrays), "num_rf_chains": chains}
    for own in evaluate(policy_names(), 3, **fields).policies.values():
        assert np.isfinite([own[key] for key in ("net_se", "jain", "p5_rate", "pf_utility")]).all()
        assert (own["net_se"] > 0) == (dark < 8)
    env = gymnasium.make("UAVBeam-v0", observation="report", reward="proportional_fair", **fields)
    env.reset(seed=0)
    for level in range(4):
        seen, reward, _, _, info = env.step(level)
        assert seen in env.observation_space
        assert np.isfinite(reward)
        assert not info["rates"][:dark].any()


def test_training_never_meets_a_benchmark_place_and_groups_keep_their_shares(write):
    group = np.tile([0, 1] * 4 + [-1] * 8, (5, 1))
    source = open_source(Config(trace=write(free_space(5, 16) | {"group": group})))
    for branch, wanted in zip(Branch, ({1, 3}, {1, 3}, {0, 2, 4}), strict=True):
        places, users = source.picks(numbered_keys(branch, 0, 0, 200))
        assert set(places) == wanted
        assert set(users.ravel()) == set(range(16))
        assert (np.diff(users) > 0).all()
        assert (np.sort(group[0][users]) == [-1] * 4 + [0, 0, 1, 1]).all()


def test_the_shipped_trace_runs_alike_on_any_threads_and_gives_its_credit():
    one, two = (evaluate("gs", 40, trace="Munich", jobs=jobs) for jobs in (1, 2))
    assert one.policies == two.policies
    assert 0 < one["gs"]["net_se"] < evaluate("gs", 40)["gs"]["net_se"]
    assert "OpenStreetMap" in open_source(Config(trace="munich")).summary


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": None}, "not a uav-beam-trace file"),
        ({"format_version": 2}, "Upgrade"),
        ({"carrier_ghz": 60}, "traced at 60 GHz"),
        ({"carrier_ghz": 28e9}, "Write it in GHz"),
        ({"delay_s": None}, "no array 'delay_s'"),
        ({"delay_s": np.full((4, 8, 2), 500.0)}, "delay_s must be"),
        ({"zenith_rad": np.full((4, 8, 2), 120.0)}, "zenith_rad must be"),
        (
            {
                "gain": np.full((4, 8, 2), -90.0),
                **dict.fromkeys(["delay_s", "zenith_rad", "azimuth_rad"], np.ones((4, 8, 2))),
            },
            "not in dB",
        ),
        ({"gain": np.full((4, 8, 2), np.nan)}, "gain holds a number that is not finite"),
        ({"uav_m": np.zeros((3, 3))}, r"uav_m must be numbers of shape \(4, 3\)"),
        ({"credit": np.array([{}], object)}, "plain arrays"),
        (free_space(users=4), "num_users is 8"),
    ],
)
def test_a_bad_path_file_is_refused_with_its_cause(write, changes, message):
    with pytest.raises(InputError, match=message):
        open_source(Config(trace=write(free_space() | changes)))


def test_scalars_may_be_bytes_or_matrices_of_one(write):
    usual = open_source(Config(trace=write(free_space()))).fingerprint
    other = {"format": b"uav-beam-trace", "carrier_ghz": [[28.0]], "credit": "© Us".encode()}
    source = open_source(Config(trace=write(free_space() | other)))
    assert source.fingerprint == usual
    assert source.summary.endswith("\n© Us")


def test_a_damaged_or_lying_archive_is_refused(write):
    path = write(free_space())
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match=r"no \.npz archive"):
        open_source(Config(trace=path))
    with zipfile.ZipFile(path, "w") as archive, archive.open("gain.npy", "w") as member:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6, 10)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(InputError, match=r"no \.npz archive"):
        open_source(Config(trace=path))


def test_blockage_is_idle_where_no_ue_has_a_direct_path(write):
    arrays = free_space()
    arrays["delay_s"] *= 1.2
    with pytest.warns(UserWarning, match="blockage_rate_hz has no effect .* direct path"):
        started(1, trace=write(arrays), blockage_rate_hz=1)

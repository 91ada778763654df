"""Precoders, power allocation, phase shifters and codebooks, built in and users' own."""

import pickle

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.helpers import started
from tests.reference.checks import TASKS, assert_same, check_env, check_scheme, random_action
from uav_beam_env import Config, InputError
from uav_beam_env.channel.codebook import codewords, round_phases
from uav_beam_env.eval import evaluate, load_result
from uav_beam_env.link.payload.precoders import zf
from uav_beam_env.policies import Agent
from uav_beam_env.policies.paper.full_csi import AnalogBeamformer, MatchingPursuit
from uav_beam_env.reference import ReferenceEnv

SMALL = {"num_antennas": 32, "num_rf_chains": 4, "num_users": 5}
WIDE = {"num_subcarriers": 2, "payload_blocks": 2, "csi_age_us": 20, "bandwidth_mhz": 400}
SHORT = {"frames_per_episode": 3, "jobs": 1}
TAPERED = codewords(32, 48) * np.hanning(34)[1:-1, None]


def my_rzf(estimate, noise_power):
    streams = estimate.shape[1]
    gram = estimate @ estimate.conj().mT + streams * noise_power[:, None, None] * np.eye(streams)
    return np.linalg.solve(gram, estimate).conj().mT


class Phases:
    flops = 6 * 8 * 128

    def analog_precoder(self, channels, noise_power):
        return np.exp(1j * np.angle(channels)).mT / np.sqrt(channels.shape[-1])


CHOICES = {
    "zf": {"precoder": "zf"},
    "mrt, equal": {"precoder": "mrt", "power_allocation": "equal"},
    "equal, oversampled": {"power_allocation": "equal", "num_beams": 64},
    "two bits": {"phase_shifter_bits": 2, **WIDE},
    "three bits, planar": {"phase_shifter_bits": 3, "array_rows": 4, "sweep_noise": True},
    "codebook": {"codebook": TAPERED, "precoder": my_rzf, "power_allocation": "equal"},
}


@pytest.mark.parametrize("task", ["refinement", "tracking", "drift"])
@pytest.mark.parametrize("choice", CHOICES)
def test_both_engines_agree(choice, task):
    env_id, form = TASKS[task]
    check_env(env_id, form | SMALL | CHOICES[choice], frames=4)


@pytest.mark.parametrize("scheme", ["fd-rzf", "omp-rzf", "phased-zf"])
@pytest.mark.parametrize("choice", ["mrt, equal", "two bits", "codebook"])
def test_both_engines_agree_on_the_schemes_with_whole_channels(choice, scheme):
    check_scheme(scheme, SMALL | CHOICES[choice], batch=2, frames=2)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("fields", [WIDE, {"feedback_delay_ms": (5, 14), "snr_db": (0, 9)}])
def test_rzf_as_a_function_gives_the_frames_of_the_default(fields, task):
    env_id, form = TASKS[task]
    envs = [
        gymnasium.make_vec(env_id, 4, **form, **fields, **own) for own in ({}, {"precoder": my_rzf})
    ]
    generator = np.random.default_rng(0)
    for each in envs:
        each.reset(seed=0)
    for _ in range(5):
        actions = [random_action(envs[0].single_action_space, generator) for _ in range(4)]
        assert_same(*(each.step(actions)[4] for each in envs))


def test_a_torch_network_may_be_the_precoder():
    torch = pytest.importorskip("torch")
    scale = torch.nn.Parameter(torch.tensor(3.0))
    rows = {
        "torch": Agent("gs", settings={"precoder": lambda h, _: scale * torch.from_numpy(h).mH}),
        "mrt": Agent("gs", settings={"precoder": "mrt", "precoder_flops": 16 * 8**3 + 8**4 / 3}),
    }
    result = evaluate(rows, 2, **SHORT)
    assert result["torch"]["net_se"] == pytest.approx(result["mrt"]["net_se"])


@pytest.mark.parametrize("make", [lambda **own: gymnasium.make("UAVBeam-v0", **own), ReferenceEnv])
@pytest.mark.parametrize(
    ("answer", "cause"),
    [(lambda h: h[0], r"shape \(1, 8, 8\)"), (lambda h: h * np.nan, "not finite"), (print, "None")],
)
def test_a_wrong_answer_names_the_function(answer, cause, make):
    def mine(estimate, noise_power):
        return answer(estimate)

    env = make(precoder=mine)
    env.reset(seed=0)
    with pytest.raises(InputError, match=f"precoder function mine: .*{cause}"):
        env.step(0)


def test_zero_forcing_removes_the_interference_and_survives_a_singular_channel():
    estimate = np.random.default_rng(0).normal(size=(2, 4, 6, 2)) @ [1, 1j]
    assert_allclose(estimate @ zf(estimate, np.ones(2)), [np.eye(4)] * 2, atol=1e-9)
    alike = {"hotspot_fraction": 1, "num_hotspots": 1, "hotspot_radius_m": 0, "num_paths": 1}
    env = gymnasium.make("UAVBeam-v0", precoder="zf", pilot_boost=1e12, **alike)
    env.reset(seed=0)
    assert 0 <= env.step(0)[1] < 8


def test_equal_power_gives_each_stream_of_a_matched_filter_a_power_of_one():
    still = {"pilot_boost": 1e12, "speed_mps": 0, "yaw_rate_base_rad_s": 0}
    env = gymnasium.make("UAVBeam-v0", precoder="mrt", power_allocation="equal", **still).unwrapped
    env.reset(seed=0)
    channels, info = env.true_channel_noncausal(), env.step(0)[4]
    effective = channels.conj() @ codewords(128, 128)[:, info["beams"]]
    gains = np.abs(effective @ effective.conj().T / np.linalg.norm(effective, axis=1)) ** 2
    signal = np.diag(gains)
    assert_allclose(info["sinr"], signal / (gains.sum(axis=1) - signal + 10**-0.5), rtol=1e-4)


def test_phases_are_rounded_from_the_first_antenna_on():
    weights = np.exp(1j * np.radians([[10], [50], [60], [-170]]))
    assert_allclose(round_phases(weights, 2), np.exp(1j * np.radians([[10], [10], [100], [190]])))


def test_the_dft_codebook_as_an_array_changes_nothing():
    rows = {
        "built in": "ag3",
        "array": Agent("ag3", settings={"codebook": 5 * codewords(128, 128)}),
    }
    result = evaluate(rows, 2, **SHORT)
    assert result["array"]["net_se"] == pytest.approx(result["built in"]["net_se"], rel=1e-9)


def test_a_stored_result_names_a_codebook_by_its_digest(tmp_path):
    np.save(file := tmp_path / "tapered.npy", TAPERED)
    for number, codebook in enumerate((TAPERED, file)):
        result = evaluate("gs", 1, codebook=codebook, **SMALL, **SHORT)
        result.save(tmp_path / str(number))
        stored = load_result(tmp_path / str(number)).config
        assert (stored, stored.num_beams) == (pickle.loads(pickle.dumps(result.config)), 48)
        assert stored.codebook.digest in (tmp_path / str(number) / "results.json").read_text()
    assert evaluate("gs", 1, config=stored, jobs=1)["gs"] == result["gs"]
    np.save(file, TAPERED[:, ::-1])
    with pytest.raises(InputError, match="not at hand"):
        evaluate("gs", 1, config=load_result(tmp_path / "1").config, jobs=1)


@pytest.mark.parametrize(
    ("codebook", "cause"),
    [
        (TAPERED, "a row for each of 128 antennas"),
        (np.zeros((128, 8)), "column that is zero"),
        (np.ones(128), r"shape \(N_t, M\)"),
        ("missing.npy", "missing.npy"),
        (__file__, "a .npy file"),
    ],
)
def test_a_wrong_codebook_is_named(codebook, cause):
    with pytest.raises(InputError, match=cause):
        Config(codebook=codebook)


def test_a_users_analog_beamformer_is_scored_like_phased_zf():
    result = evaluate({"mine": Phases(), "built in": "phased-zf", "omp": "omp-rzf"}, 2, **SHORT)
    for metric in ("net_se", "flops", "feedback_bits"):
        assert result["mine"][metric] == pytest.approx(result["built in"][metric])
    assert result["mine"]["feedback_bits"] == result["omp"]["feedback_bits"] == 8 * 128 * 10


@pytest.mark.parametrize(
    "fields", [WIDE, {"quantise_pilots": True, "precoder": "zf"}, {"ue_antennas": 4}]
)
def test_codewords_through_analog_precoder_give_the_frames_of_the_link(fields):
    ours, theirs = (started(3, **fields) for _ in range(2))
    pursuit, outcomes = MatchingPursuit(), []

    class Copying:
        flops = pursuit.own_flops(ours.config)

        def analog_precoder(self, channels, noise_power):
            return theirs.analog_beams(outcomes[-1].beams).mT

    frames = zip(pursuit.play(theirs), range(3), strict=False)
    copied = AnalogBeamformer(Copying()).play(ours)
    for expected, _ in frames:
        outcomes.append(expected)
        outcome = next(copied)
        assert_allclose(outcome.rates, expected.rates, rtol=1e-6, atol=1e-6)
        ours.advance(outcome), theirs.advance(expected)


def test_analog_weights_must_have_equal_magnitudes():
    class Digital:
        def analog_precoder(self, channels, noise_power):
            return channels.mT

    with pytest.raises(InputError, match=r"Digital.analog_precoder: .*equal magnitudes"):
        evaluate(Digital(), 1, **SHORT)

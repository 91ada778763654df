"""The rules, the oracles and the schemes with full CSI, under the radio beyond the paper."""

import numpy as np
import pytest

from tests.eval.test_tracking import frames
from tests.radio.cases import EVERYTHING, SETTINGS, SOURCES, on
from tests.radio.conftest import sources  # noqa: F401
from tests.reference.checks import check_scheme
from uav_beam_env import InputError
from uav_beam_env.channel.codebook import codewords
from uav_beam_env.eval import evaluate

SCHEMES = ("fd-rzf", "omp-rzf", "oracle-l", "oracle-c", "mlr-tg", "tg3-tr")
RADIO = {"num_subcarriers": 2, "bandwidth_mhz": 2000, "payload_blocks": 2, "array_rows": 4}
RADIO |= {"element_pattern": "3gpp", "blockage_rate_hz": 3, "user_speed_mps": 15, "num_users": 10}
RADIO |= {"snr_db": 5}


@pytest.mark.parametrize("loss", [0, 0.4])
def test_fd_rzf_is_rzf_on_the_last_channels_that_arrived(loss):
    kept, eye = {}, np.eye(8)
    fields = RADIO | {"num_users": 8, "report_loss": loss}
    for simulator, outcome in frames("fd-rzf", "UAVBeam-v0", 1, **fields):
        start, noise, rates = outcome.summary["instant"][0], 10**-0.5, []
        for block in (0, 1):
            for shift in (-0.5 / 28, 0.5 / 28):
                true = simulator.true_channels(start + block * (0.01 - start) / 2, shift)[0].conj()
                lost = simulator.link.sweeps.lost[0, :, None]
                told = kept[block, shift] = np.where(lost, kept.get((block, shift), 0), true)
                precoder = told.conj().T @ np.linalg.inv(told @ told.conj().T + 8 * noise * eye)
                power = np.abs(true @ precoder) ** 2 * 8 / np.linalg.norm(precoder) ** 2
                rates.append(np.log2(1 + np.diag(power) / ((power * (1 - eye)).sum(1) + noise)))
        payload = 1 - (start + 8 * 8.93e-6) / 0.01
        np.testing.assert_allclose(outcome.rates[0], payload * np.mean(rates, axis=0), rtol=1e-6)


def test_omp_rzf_pursues_the_planar_codebook_and_feels_noise_and_loss():
    book = codewords(128, 128, 4)
    for simulator, outcome in frames("omp-rzf", "UAVBeam-v0", 1, **RADIO):
        channel = simulator.true_channels(64 * 8.93e-6)[0].T
        target = channel @ np.linalg.inv(channel.conj().T @ channel + 8 * 10**-0.5 * np.eye(8))
        energy = np.linalg.norm(book.conj().T @ target, axis=1)  # The codebook is orthonormal.
        assert sorted(np.argsort(-energy)[:8]) == outcome.beams[0].tolist()

    def beams(**fields):
        return [own.beams.tolist() for _, own in frames("omp-rzf", "UAVBeam-v0", **fields)]

    exact = beams()
    assert beams(report_loss=1) == exact[:1] * 6 != exact
    assert beams(sweep_noise=True, pilot_boost=1e12) == exact != beams(sweep_noise=True)


@pytest.mark.parametrize("source", SOURCES)
def test_every_setting_reaches_every_scheme_or_is_refused(source, sources):  # noqa: F811
    def scores(**fields):
        fields |= sources[source] | {"frames_per_episode": 4, "pilot_boost": 0.1}
        return evaluate(SCHEMES, 2, max_candidates=32, **fields)

    usual = scores()
    for name, fields in SETTINGS.items():
        if (source, name) == ("trace", "moving"):
            with pytest.raises(InputError, match="must be 0 with a trace"):
                scores(**fields)
            continue
        changed = scores(**fields)
        same = [own for own in SCHEMES if changed[own]["raw_se"] == usual[own]["raw_se"]]
        assert same == ["fd-rzf"] * (name == "noise"), name
        assert ("without sweep noise" in str(changed)) == (name == "noise")


@pytest.mark.parametrize("source", ["flight", "trace"])
@pytest.mark.parametrize("scheme", SCHEMES[:4])
def test_flights_and_traces_match_the_reference(scheme, source, sources):  # noqa: F811
    fields = EVERYTHING | {"num_users": 10, "promoted_level_3": 4, "max_candidates": 32}
    check_scheme(scheme, on(sources[source], fields), batch=1, frames=2)


def test_fd_rzf_under_another_label_still_says_that_it_has_no_sweep_noise():
    with pytest.warns(UserWarning, match="sweep_noise has no effect on 'digital'"):
        evaluate({"digital": "fd-rzf"}, 1, sweep_noise=True, frames_per_episode=1)


def test_only_fd_rzf_needs_whole_vectors_of_every_block_and_subband():
    result = evaluate(SCHEMES[:2], 1, frames_per_episode=1, num_subcarriers=3, payload_blocks=2)
    assert [result[name]["feedback_bits"] for name in result] == [6 * 10240, 10240 + 5 * 640]

"""Each setting of the radio, and the tracking task, against the NumPy reference."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.radio.cases import EVERYTHING, SETTINGS, SOURCES, combinations, on
from tests.reference.checks import check_levels, check_scheme, check_tracking
from tests.reference.schemes import SCHEMES
from uav_beam_env.config.unused_settings import LEVEL_SETTINGS

TRACK = "UAVBeamTrack-v0"
ACTIONS = [0, 1, 0, 0, 2, 1, 3, 0, 2, 2, 1, 0]
DRAWS = [12, pytest.param(300, marks=pytest.mark.slow)]


@pytest.mark.parametrize("name", SETTINGS)
def test_each_setting_in_both_tasks(name):
    check_levels(SETTINGS[name], batch=2, frames=4)
    check_tracking(TRACK, {"sweep_noise": False} | SETTINGS[name], ACTIONS)


@pytest.mark.parametrize("source", SOURCES)
def test_all_settings_with_more_users_than_chains(source, sources):
    fields = on(sources[source], EVERYTHING | {"num_users": 11, "frames_per_episode": 20})
    check_levels(fields, batch=1, frames=4)
    check_tracking(TRACK, fields, ACTIONS, episodes=2)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_papers_schemes_under_all_settings(scheme):
    fields = EVERYTHING | {"num_users": 10, "num_beams": 256, "promoted_level_3": 6}
    check_scheme(scheme, fields, batch=1, frames=10 if scheme == "kf-bt" else 4)


@pytest.mark.parametrize("env", [TRACK, "UAVBeamTrackMixed-v0", "UAVBeamTrackHard-v0"])
def test_a_whole_episode_of_each_tracking_id(env):
    check_tracking(env, {}, (ACTIONS * 9)[:100])


def test_fewer_probes_than_a_report_has_entries():
    check_tracking(TRACK, {"num_users": 1, "num_rf_chains": 1, "report_size": 6}, ACTIONS)


@pytest.mark.parametrize("examples", DRAWS)
def test_drawn_combinations_in_the_papers_task(examples, sources):
    @settings(max_examples=examples)
    @given(combinations(), st.sampled_from(SOURCES))
    def check(fields, source):
        check_levels(on(sources[source], fields), batch=1, frames=3)

    check()


@pytest.mark.parametrize("examples", DRAWS)
def test_drawn_combinations_in_the_tracking_task(examples, sources):
    @settings(max_examples=examples)
    @given(
        combinations(),
        st.sampled_from(SOURCES),
        st.sampled_from(["matching", "gs"]),
        st.lists(st.integers(0, 3), min_size=8, max_size=8),
    )
    def check(fields, source, selector, actions):
        task = {"selector": selector, "frames_per_episode": 8}
        fields = {name: value for name, value in fields.items() if name not in LEVEL_SETTINGS}
        check_tracking(TRACK, on(sources[source], fields) | task, actions)

    check()

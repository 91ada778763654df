"""Each setting of the radio in each task: the compiled simulator against the plain model."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.radio.cases import (
    ASSUMPTIONS,
    EVERYTHING,
    RANGES,
    SETTINGS,
    SOURCES,
    combinations,
    on,
)
from tests.reference.checks import PAPER_SCHEMES, TASKS, check_env, check_scheme
from uav_beam_env.config.ids import ENV_PRESETS

pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")
ALL_ASSUMPTIONS = {name: value for fields in ASSUMPTIONS.values() for name, value in fields.items()}


def quick(values, *kept):
    """The values as parameters, of which all but the kept ones belong to the slow tests."""
    return [each if each in kept else pytest.param(each, marks=pytest.mark.slow) for each in values]


def check_task(task, fields, episodes=1):
    env_id, form = TASKS[task]
    levels = task == "refinement"
    check_env(env_id, form | fields, frames=2 if levels else 8, episodes=episodes, peek=levels)


@pytest.mark.parametrize("task", quick(TASKS, "refinement", "tracking"))
@pytest.mark.parametrize("name", SETTINGS | ASSUMPTIONS)
def test_each_setting(name, task):
    check_task(task, {"sweep_noise": False} | (SETTINGS | ASSUMPTIONS)[name])


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("source", SOURCES)
def test_all_settings_with_more_users_than_chains(source, task, sources):
    fields = EVERYTHING | ALL_ASSUMPTIONS | {"num_users": 11, "frames_per_episode": 20}
    episodes = 2 if source == "deployment" else 1
    check_task(task, on(sources[source], fields | {"promoted_level_3": 6}), episodes)


@pytest.mark.parametrize("task", TASKS)
def test_every_setting_that_takes_a_range(task):
    check_task(task, EVERYTHING | RANGES | {"promoted_level_3": 6}, episodes=2)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("fields", [{}, {"num_users": 11, "hold_waits_for_feedback": True}])
def test_decisions_that_overrun_their_frame(fields, task):
    check_task(task, fields | {"feedback_delay_ms": 23})


@pytest.mark.parametrize("scheme", PAPER_SCHEMES)
def test_the_papers_schemes_under_all_settings(scheme):
    fields = EVERYTHING | ALL_ASSUMPTIONS | {"phase_bits": 5, "snr_db": (0, 10)}
    fields |= {"num_users": 10, "num_beams": 256, "promoted_level_3": 6}
    check_scheme(scheme, fields, batch=1, frames=10 if scheme == "kf-bt" else 3)


PLAIN_IDS = [name for name in ENV_PRESETS if "Trajectory" not in name]


@pytest.mark.parametrize("env_id", quick(PLAIN_IDS, "UAVBeamTrack-v0", "UAVBeamSteerHard-v0"))
def test_a_whole_episode_of_each_id(env_id):
    check_env(env_id, {}, ENV_PRESETS[env_id].get("frames_per_episode", 20))


@pytest.mark.parametrize("task", TASKS)
def test_fewer_probes_than_a_report_has_entries(task):
    check_task(task, {"num_users": 1, "num_rf_chains": 1, "report_size": 6})


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("examples", quick([4, 150], 4))
def test_drawn_combinations(examples, task, sources):
    @settings(max_examples=examples, phases=[Phase.generate])
    @given(
        combinations(), st.sampled_from(SOURCES), st.sampled_from(["matching", "gs", "sequential"])
    )
    def check(fields, source, selector):
        if task == "tracking":
            fields |= {"selector": selector}
        check_task(task, on(sources[source], fields | {"frames_per_episode": 10}))

    check()

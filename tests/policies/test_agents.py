"""The one rule: a score is that of the plain loop, with a fresh agent in each episode."""

import random
import runpy
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.policies import agent_kinds
from uav_beam_env import InputError
from uav_beam_env.eval import benchmark, evaluate
from uav_beam_env.eval.running import runner, workers
from uav_beam_env.policies import Agent, make_policy

FILE, FRAMES = Path(agent_kinds.__file__), 7
KINDS = [
    *("Averaging", "UnitVector", "OnlyBatches", "Declared", "InTheClass", "KeepsAndSpoils"),
    *("Uncopyable", "closure", "method", "in_a_global", "in_a_default"),
    *("repeated", "continuous", "stacked"),
]


def untouched(kind):
    found = runpy.run_path(str(FILE))[kind]
    return found() if isinstance(found, type) else found


def plain_loop(kind, topology, seed, name):
    agent = untouched(kind)
    agent = agent if isinstance(agent, Agent) else Agent(agent)
    shown = {"observation": agent.observation} if agent.observation else {}
    env = gymnasium.make(name, frames_per_episode=FRAMES, **shown)
    counted = wrappers.RecordEpisodeStatistics(env)
    env = agent.wrap(counted) if agent.wrap else counted
    seen, _ = env.reset(options={"topology": topology, "benchmark_seed": seed})
    getattr(agent.policy, "reset", int)()
    state, done = None, False
    while not done:
        if kind in ("OnlyBatches", "Declared"):
            (action,), state = agent.policy.predict(seen[None], state)
        else:
            action = getattr(agent.policy, "predict", agent.policy)(seen)
        seen, _, _, done, _ = env.step(action)
    return counted.return_queue[0] / FRAMES


def scores(policy, topologies, size, jobs=1, seed=0, env="UAVBeamMixed-v0"):
    def cut(*arguments):
        (whole,) = runner.cut(*arguments)
        starts = range(0, topologies, size)
        return [replace(whole, start=own, stop=min(own + size, topologies)) for own in starts]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(benchmark, "cut", cut)
        patch.setattr(workers, "_FRAMES_WORTH_PROCESSES", 0)
        settings = {"env": env, "frames_per_episode": FRAMES, "seed": seed}
        return evaluate({"it": policy}, topologies, jobs=jobs, **settings).per_topology["it"]


@pytest.mark.filterwarnings("ignore:.*cannot be copied")
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3, phases=[Phase.generate])  # Shrinking a failure would take minutes.
@given(
    st.integers(2, 6),
    st.integers(1, 6),
    st.integers(1, 2),
    st.integers(0, 2**32 - 1),
    st.booleans(),
    st.sampled_from(["UAVBeamTrackHard-v0", "UAVBeamMixed-v0"]),
)
def test_a_score_is_that_of_the_plain_loop(kind, topologies, size, jobs, seed, from_file, env):
    env = "UAVBeamMixed-v0" if kind == "stacked" else env  # It names an observation of that task.
    policy = f"{FILE}:{kind}" if from_file else untouched(kind)
    expected = [plain_loop(kind, topology, seed, env) for topology in range(topologies)]
    found = scores(policy, topologies, size, jobs, seed, env)["net_se"]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_the_callers_agents_are_left_as_they_were():
    mine = agent_kinds.Averaging()
    evaluate([mine, agent_kinds.InTheClass(), agent_kinds.in_a_global], 2)
    assert (mine.avg, agent_kinds.total, agent_kinds.InTheClass.seen) == (0, 0, [])
    assert not hasattr(agent_kinds.InTheClass, "late")


@pytest.mark.parametrize("kind", ["own_dice", "global_dice"])
def test_each_topology_has_a_stream_of_its_own_and_the_callers_is_kept(kind):
    before = (random.getstate(), np.random.get_state())  # noqa: NPY002
    work = scores(untouched(kind), 12, 12)["flops"]
    np.testing.assert_equal((random.getstate(), np.random.get_state()), before)  # noqa: NPY002
    assert work.tolist() == scores(f"{FILE}:{kind}", 12, 3, jobs=2)["flops"].tolist()
    assert len(set(work)) > 6
    assert work.tolist() != scores(untouched(kind), 12, 12, seed=1)["flops"].tolist()


def spaced(**spaces):
    return type("Spaced", (), {"predict": lambda self, observation: 0, **spaces})()


def own_generator(observation, dice=np.random.default_rng(0)):  # noqa: B008
    return dice.integers(4)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (spaced(observation_space=gymnasium.spaces.Box(-9, 9, (6,))), "'components'.*observation="),
        (agent_kinds.Uncopyable(), "cannot be copied.*factory"),
        (own_generator, "deterministic=False"),
        (Agent("gs", wrap=wrappers.NormalizeObservation), "update_running_mean"),
    ],
)
def test_a_doubt_is_a_warning_that_says_what_to_do(policy, message):
    with pytest.warns(UserWarning, match=message):
        evaluate(policy, 2)


def fails_late(observation, seen=[]):  # noqa: B006
    seen.append(0)
    return 1 // (4 - len(seen))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (fails_late, r"'fails_late', frame 3: ZeroDivisionError.*test_agents.py.*topology 0"),
        (lambda observation, hidden=None: (0, observation), "no keyword `state`"),
        (lambda observation: 0.5, "expected one integer from 0 to 3"),
        (Agent("gs", wrap=lambda env: wrappers.TimeLimit(env, 5)), "after 5 of 20 frames"),
        (Agent("gs", wrap=lambda env: gymnasium.make("UAVBeam-v0")), "the env that it gets"),
        (Agent("matching", observation="report"), "reads no observation"),
        (Agent("matching", deterministic=False), "takes no option"),
        (Agent("gs", observation="raw"), "observation"),
        (spaced(observation_space=gymnasium.spaces.Box(0, 1, (5,))), r"shape, \(5,\)"),
        (spaced(action_space=gymnasium.spaces.Discrete(2)), r"Discrete\(2\)"),
    ],
)
def test_what_cannot_be_scored_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, 2)


def test_a_built_in_policy_under_a_wrapper_follows_the_settings_and_the_trace():
    policies = {"wrapped": Agent("mlr-tg", wrap=lambda env: env), "bare": "mlr-tg"}
    result = evaluate(policies, 3, trace="munich", conflict_threshold_1=0.15)
    assert result["wrapped"] == result["bare"]


def test_a_function_that_calls_a_built_in_policy_pays_what_that_pays():
    env = gymnasium.make("UAVBeamSteer-v0", frames_per_episode=6, policy_flops=1e5)
    network = make_policy("learned-steering", env=env)
    policies = {"own": "learned-steering", "copy": lambda seen, state: network.predict(seen, state)}
    scores = evaluate(policies, 3, env=env).per_topology
    assert scores["copy"]["flops"].tolist() == scores["own"]["flops"].tolist()
    assert scores["copy"]["net_se"] == pytest.approx(scores["own"]["net_se"], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "env"),
    [
        ("triggered", "UAVBeamTrackMixed-v0"),
        ("pilot-tracker", "UAVBeamTrackHard-v0"),
        ("gyro-kalman", "UAVBeamSteerHard-v0"),
    ],
)
def test_a_rule_that_was_made_without_an_env_gets_the_tuning_of_the_id(name, env):
    with pytest.warns(UserWarning, match="tuned for each env id"):
        rule = make_policy(name)
    other = make_policy(name, env=env.replace("Mixed", "").replace("Hard", ""))
    policies = {"name": name, "made": rule, "other": other}
    if name == "triggered":
        policies |= {
            "wrapped": Agent(rule, lambda env: env),
            "factory": Agent(factory=lambda: rule),
        }
    result = evaluate(policies, 3, env=env, frames_per_episode=30)
    assert [label for label in result if result[label] != result["name"]] == ["other"]


@pytest.mark.filterwarnings("ignore:.*tuned for each env id")
def test_a_rule_keeps_the_constants_that_it_was_given():
    env = "UAVBeamTrackMixed-v0"
    rules = {"made": make_policy("triggered", trigger_turn=0.1)}
    rules["named"] = make_policy("triggered", env=env, trigger_turn=0.1)
    result = evaluate(rules | {"usual": "triggered"}, 3, env=env, frames_per_episode=30)
    assert result["made"] == result["named"] != result["usual"]


@pytest.mark.parametrize("name", ["pi.onnx", "pi.pt", "pi.safetensors"])
def test_a_model_in_another_format_is_to_be_wrapped_in_a_function(cli, name):
    Path(name).write_bytes(bytes(range(256)))
    status, _, error = cli("benchmark", "--policies", name)
    assert (status, "wrap it in a function" in " ".join(error.split())) == (2, True)

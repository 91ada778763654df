"""SB3 models, their archives and torch modules, against their own libraries' loops."""

import json
import pickle
import warnings
from collections import OrderedDict
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
import yaml
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize
from torch import nn

from uav_beam_env import Config, InputError
from uav_beam_env.channel.topology import Branch, numbered_keys
from uav_beam_env.eval import evaluate, sweep
from uav_beam_env.eval.running.policy_set import PolicySet
from uav_beam_env.policies import Agent, make_policy
from uav_beam_env.policies.isolation.copies import seeded_streams

TOPOLOGIES = 3
pytestmark = pytest.mark.filterwarnings("error:Policy")


@pytest.fixture(autouse=True)
def quick():
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


def bare(env):
    return env


def trained(order, wrap=bare, algorithm=PPO, network="MlpPolicy", **fields):
    """A model whose action hangs on every input, and its env. `order` is innermost first."""
    envs = DummyVecEnv([lambda: wrap(gymnasium.make("UAVBeamMixed-v0", **fields))])
    for name in order:
        envs = VecNormalize(envs) if name == "normalise" else VecFrameStack(envs, 3)
    short = (
        {"buffer_size": 64}
        if algorithm is DQN
        else {"n_steps": 48, "batch_size": 48, "n_epochs": 1}
    )
    sizes = {"net_arch": [16]} | ({"lstm_hidden_size": 8} if "Lstm" in network else {})
    model = algorithm(network, envs, seed=0, policy_kwargs=sizes, **short).learn(48)
    for weights in model.policy.parameters():
        nn.init.normal_(weights, std=weights.dim() - 1)
    return model, envs


def sb3_loop(model, envs):
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    means, actions = np.zeros(TOPOLOGIES), set()
    for topology in range(TOPOLOGIES):
        envs.unwrapped.set_options({"topology": topology})
        seen, state = envs.reset(), None
        for frame in range(20):
            action, state = model.predict(seen, state, np.array([frame == 0]), deterministic=True)
            seen, _, _, (info,) = envs.step(action)
            means[topology] += info["net_se"] / 20
            actions.add(action.item())
    assert len(actions) > 1
    return pytest.approx(means, rel=0, abs=1e-9)


def scored(policy, metric="net_se", **keywords):
    result = evaluate({"it": policy}, TOPOLOGIES, env="UAVBeamMixed-v0", **keywords)
    return result.per_topology["it"][metric]


@pytest.mark.parametrize(
    "order", [["normalise"], ["stack"], ["normalise", "stack"], ["stack", "normalise"]]
)
def test_a_models_own_vector_wrappers_apply_and_stay_frozen(order):
    model, envs = trained(order)
    sent = pickle.loads(
        PolicySet({"it": model}).entry("it", Config()).packed
    )  # As a worker gets it.
    found = [scored(own) for own in (model, sent, Agent(model.predict, batched=False))]
    assert model.env is envs
    assert found == [sb3_loop(model, envs)] * 3


def test_a_recurrent_model_keeps_its_state_within_each_episode():
    model, envs = trained(["normalise"], algorithm=RecurrentPPO, network="MlpLstmPolicy")
    assert [scored(model), scored(Agent(model, batched=False))] == [sb3_loop(model, envs)] * 2


class Centred(gymnasium.ObservationWrapper):
    def __init__(self, env, by=0.2):
        super().__init__(env)
        self.by = by

    def observation(self, observation):
        return observation - np.float32(self.by)


def test_gymnasium_wrappers_of_training_are_asked_for():
    model, envs = trained(["normalise"], Centred)
    with pytest.warns(UserWarning, match="trained under Centred.*wrap="):
        scored(model)
    assert scored(Agent(model, wrap=Centred)) == sb3_loop(model, envs)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_an_archive_opens_only_on_trust_and_samples_repeatably(algorithm, tmp_path):
    model, envs = trained([], algorithm=algorithm, observation="components")
    model.exploration_rate = 0.5 * (algorithm is DQN)
    model.save(file := tmp_path / "model.zip")
    with pytest.raises(InputError, match=r"can run any code.*--trust-pickle"):
        scored(file)
    before = torch.get_rng_state()
    with pytest.warns(UserWarning, match="comes without its env"):
        assert (greedy := scored(file, trust_pickle=True)) == sb3_loop(model, envs)
    for own in (model, file):
        first, second = (
            scored(Agent(own, bare, deterministic=False), trust_pickle=True) for _ in "ab"
        )
        assert first.tolist() == second.tolist() != greedy.tolist()
    assert torch.equal(before, torch.get_rng_state())


def test_an_archive_without_its_wrappers_is_not_scored_in_silence(tmp_path):
    model, envs = trained(["stack"])
    model.save(tmp_path / "stack.zip")
    with pytest.warns(UserWarning, match=r"VecFrameStack\(3\) on 'compact'"):
        assert scored(Agent(PPO.load(tmp_path / "stack.zip"), bare)) == sb3_loop(model, envs)
    trained(["normalise"], observation="components")[0].save(tmp_path / "normalised.zip")
    with pytest.warns(UserWarning, match=r"VecNormalize\.load"):
        scored(tmp_path / "normalised.zip", trust_pickle=True)


def test_a_zoo_run_comes_with_its_wrappers_in_every_command(cli):
    model, envs = trained(["normalise", "stack"], lambda env: Centred(env, 0.5))
    (settings := Path("run/UAVBeamMixed-v0")).mkdir(parents=True)
    model.save("run/UAVBeamMixed-v0.zip")
    model.get_vec_normalize_env().save(settings / "vecnormalize.pkl")
    wrapper = [{f"{__name__}.Centred": {"by": 0.5}}]
    recipe = OrderedDict(env_wrapper=wrapper, frame_stack=3, normalize=True)
    (settings / "config.yml").write_text(yaml.dump(recipe))
    (settings / "args.yml").write_text(yaml.dump(OrderedDict(algo="ppo", env_kwargs=None)))
    expected = sb3_loop(model, envs)
    assert scored("run/UAVBeamMixed-v0.zip", trust_pickle=True) == expected
    assert scored(make_policy("run", trust_pickle=True)) == expected
    (row,) = sweep({"snr_db": [5]}, "run", TOPOLOGIES, env="UAVBeamMixed-v0", trust_pickle=True)
    assert row["net_se"] == pytest.approx(expected.expected.mean())
    words = ("benchmark", "--policies", "run", "--env", "UAVBeamMixed-v0", "--topologies", 3)
    printed = json.loads(cli(*words, "--trust-pickle", "--json")[1])
    assert printed["policies"]["run"]["net_se"] == row["net_se"]
    with warnings.catch_warnings(action="default"):
        status, _, error = cli(
            "render", "--policy", "run", "--set", "frames_per_episode=1", "--trust-pickle"
        )
    assert status == 0 and "UAVBeamMixed-v0 with frames_per_episode=20, speed_mps=" in error
    for command in (words, ("sweep", "--over", "snr_db=1", "--out", "out", *words[1:])):
        assert "--trust-pickle" in cli(*command)[2]


def test_a_model_is_scored_on_the_env_that_is_named_and_says_how_its_own_differs():
    env = gymnasium.make("UAVBeam-v0", snr_db=-5, speed_mps=80)
    model = PPO("MlpPolicy", env, seed=0)
    with pytest.warns(UserWarning, match="trained on UAVBeam-v0 with .*env=") as caught:
        assert evaluate(model, 2).config.snr_db == 5
    assert "snr_db=-5" in str(caught[0].message) and "speed_mps=80" in str(caught[0].message)
    vector = gymnasium.make_vec("UAVBeam-v0", 2, snr_db=-5, speed_mps=80)
    for given in (env, vector, model.env):
        assert evaluate(model, 2, env=given).config == env.unwrapped.config
    with pytest.raises(InputError, match="wrapped in Centred"):
        evaluate(model, 2, env=Centred(env))


def test_a_model_of_another_task_is_refused_with_advice_to_name_its_env():
    model = PPO("MlpPolicy", gymnasium.make("UAVBeamTrack-v0"))
    with pytest.raises(InputError, match='env="UAVBeamTrack-v0"'):
        evaluate(model, 2)
    with pytest.raises(InputError, match="pass that env as env="):
        evaluate(model.policy, 2)


def masked(env):
    return ActionMasker(env, lambda env: np.array([False, True, True, False]))


def test_action_masks_apply_and_are_asked_for():
    model, _ = trained([], masked, MaskablePPO)
    model.policy.action_net.bias.data[0] = 1e3  # Without a mask it would always take level 0.
    env, means = masked(gymnasium.make("UAVBeamMixed-v0")), np.zeros(TOPOLOGIES)
    for topology in range(TOPOLOGIES):
        seen, _ = env.reset(options={"topology": topology})
        for _ in range(20):
            action, _ = model.predict(seen, deterministic=True, action_masks=env.action_masks())
            seen, reward, *_ = env.step(action)
            means[topology] += reward / 20
    assert scored(Agent(model, masked)) == pytest.approx(means, rel=0, abs=1e-9)
    with pytest.warns(UserWarning, match="ActionMasker") as caught:
        assert scored(model) != pytest.approx(means)
    assert any("action masks, and gets none" in str(each.message) for each in caught)


class Reversed(gymnasium.ActionWrapper):
    def action(self, action):
        return 3 - action


def test_wrappers_in_other_processes_are_seen():
    envs = SubprocVecEnv([lambda: Reversed(gymnasium.make("UAVBeamMixed-v0"))], "fork")
    model = PPO("MlpPolicy", envs)
    with pytest.warns(UserWarning, match="trained under Reversed"):
        scored(model)
    scored(Agent(model, Reversed))
    envs.close()
    with pytest.warns(UserWarning, match="comes without its env"):
        scored(model)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_missing_or_fresh_statistics_get_a_warning(algorithm, tmp_path):
    model, envs = trained(["normalise"], algorithm=algorithm)
    model.save(file := tmp_path / "model.zip")
    envs.save(tmp_path / "statistics.pkl")
    plain = DummyVecEnv([lambda: gymnasium.make("UAVBeamMixed-v0")])
    for agent, message in [
        (algorithm.load(file, VecNormalize(plain)), "48 steps, but its VecNormalize has seen 0"),
        (algorithm.load(file), "comes without its env.*VecNormalize"),
        (model.policy, "comes without its env"),
    ]:
        with pytest.warns(UserWarning, match=message):
            scored(agent)
    loaded = algorithm.load(file, VecNormalize.load(tmp_path / "statistics.pkl", plain))
    assert scored(loaded).tolist() == scored(model).tolist()


def test_a_zoo_checkpoint_gets_its_own_statistics(tmp_path):
    model, envs = trained(["normalise"])
    (settings := tmp_path / "UAVBeamMixed-v0").mkdir()
    (settings / "config.yml").write_text("normalize: true")
    (settings / "args.yml").write_text("algo: ppo")
    for name in ("rl_model_48_steps.zip", "best_model.zip"):
        model.save(tmp_path / name)
    envs.save(tmp_path / "rl_model_vecnormalize_48_steps.pkl")
    expected = sb3_loop(model, envs)
    envs.obs_rms.mean += 1
    envs.save(settings / "vecnormalize.pkl")
    assert scored(tmp_path / "rl_model_48_steps.zip", trust_pickle=True) == expected
    with pytest.warns(UserWarning, match="best_model.zip has no VecNormalize statistics"):
        assert scored(tmp_path / "best_model.zip", trust_pickle=True) != expected


@pytest.mark.parametrize(
    ("algorithm", "network", "action"),
    [
        (SAC, "MlpPolicy", "drift"),
        (TD3, "MlpPolicy", "drift"),
        (RecurrentPPO, "MlpLstmPolicy", "drift"),
        (PPO, "MlpPolicy", "beams"),
    ],
)
def test_a_steering_model_scores_as_in_the_plain_loop(algorithm, network, action):
    env = gymnasium.make("UAVBeamSteerMixed-v0", action=action, frames_per_episode=6)
    small = {"buffer_size": 8} if algorithm in (SAC, TD3) else {"n_steps": 8, "batch_size": 8}
    model = algorithm(network, env, seed=0, policy_kwargs={"net_arch": [8]}, **small)
    means = np.zeros(2)
    for topology in range(2):
        (seen, _), state = env.reset(options={"topology": topology}), None
        for _ in range(6):
            taken, state = model.predict(seen, state, deterministic=True)
            seen, reward, *_ = env.step(taken)
            means[topology] += reward / 6
    result = evaluate({"rows": model, "single": Agent(model, batched=False)}, 2, env=env)
    assert result.per_topology["single"]["net_se"] == pytest.approx(means, rel=1e-12)
    # A float32 matrix product rounds differently for a batch.
    assert result.per_topology["rows"]["net_se"] == pytest.approx(means, rel=1e-4)


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.cell = nn.GRUCell(2, 4)
        self.memory = self.cell(torch.ones(2))  # It has a history, so deepcopy refuses it.

    def forward(self, observation):
        self.memory = self.cell(30 * observation - 3, self.memory)
        return self.memory


def needs_batches():
    return nn.Sequential(nn.Flatten(), nn.BatchNorm1d(2), nn.Dropout(), nn.Linear(2, 4)).double()


@pytest.mark.parametrize("make", [Recurrent, needs_batches])
def test_a_torch_module_takes_its_best_score_in_evaluation_mode(make):
    torch.manual_seed(1)
    module, env, means = make(), gymnasium.make("UAVBeamMixed-v0"), np.zeros(TOPOLOGIES)
    for topology in range(TOPOLOGIES):
        torch.manual_seed(1)
        own, (seen, _) = make().eval(), env.reset(options={"topology": topology})
        for _ in range(20):
            inputs = torch.tensor(seen) if make is Recurrent else torch.tensor(seen[None]).double()
            seen, reward, *_ = env.step(own(inputs).argmax().item())
            means[topology] += reward / 20
    (found,) = evaluate(module, TOPOLOGIES, env="UAVBeamMixed-v0").per_topology.values()
    assert found["net_se"] == pytest.approx(means, rel=0, abs=1e-9)
    assert module.training


@pytest.mark.parametrize("last", [nn.Identity(), nn.Softmax(-1)])
def test_a_module_samples_from_its_logits_or_probabilities(last):
    layer, shares = nn.Linear(2, 4), [0.7, 0.3, 0, 0]
    layer.load_state_dict({"weight": torch.zeros(4, 2), "bias": torch.tensor(shares).log()})
    result = evaluate({"it": Agent(nn.Sequential(layer, last), deterministic=False)}, 30)
    assert result["it"]["level_shares"] == pytest.approx(shares, abs=3 * (0.21 / 600) ** 0.5)


@pytest.mark.parametrize(
    ("algorithm", "network"), [(A2C, "Mlp"), (QRDQN, "Mlp"), (RecurrentPPO, "MlpLstm")]
)
def test_the_archive_of_any_algorithm_loads(algorithm, network, tmp_path):
    env, small = gymnasium.make("UAVBeamMixed-v0"), {"net_arch": [8]}
    model = algorithm(f"{network}Policy", env, seed=0, policy_kwargs=small)
    for weights in model.policy.parameters():
        nn.init.normal_(weights)
    model.save(file := tmp_path / "model.zip")
    assert scored(Agent(file, bare), trust_pickle=True).tolist() == scored(model).tolist()


STEERING = {"env": "UAVBeamSteer-v0", "frames_per_episode": 6}


def steering_loop(act, begin=int):
    """The plain loop, with the random streams that `evaluate` gives each topology."""
    env, means = gymnasium.make(STEERING["env"], frames_per_episode=6), np.zeros(TOPOLOGIES)
    for topology, key in enumerate(numbered_keys(Branch.BENCHMARK, 0, 0, TOPOLOGIES).tolist()):
        with seeded_streams(key), torch.no_grad():
            seen, _ = env.reset(options={"topology": topology})
            begin()
            for _ in range(6):
                seen, reward, *_ = env.step(np.asarray(act(seen)))
                means[topology] += reward / 6
    return pytest.approx(means, rel=1e-9)


def steered(policy):
    result = evaluate({"it": policy}, TOPOLOGIES, trust_pickle=True, **STEERING)
    return result.per_topology["it"]["net_se"]


@pytest.mark.parametrize(("algorithm", "small"), [(PPO, {}), (SAC, {"buffer_size": 8})])
def test_state_dependent_exploration_draws_new_noise_in_each_episode(algorithm, small, tmp_path):
    env = gymnasium.make(STEERING["env"], frames_per_episode=6)
    model = algorithm("MlpPolicy", env, use_sde=True, policy_kwargs={"net_arch": [8]}, **small)
    model.save(file := tmp_path / "model.zip")
    found = [steered(Agent(own, bare, deterministic=False)) for own in (model, file)]
    expected = steering_loop(lambda seen: model.predict(seen)[0], model.policy.reset_noise)
    assert found == [expected] * 2


class Squashed(nn.Linear):
    def forward(self, observation):
        normal = torch.distributions.Normal(super().forward(observation), 0.1)
        tanh = torch.distributions.TanhTransform()
        squashed = torch.distributions.TransformedDistribution(normal, [tanh])
        return torch.distributions.Independent(squashed, 1)


def test_a_squashed_distribution_and_an_exported_module_are_scored():
    torch.manual_seed(0)
    size = gymnasium.make(STEERING["env"]).observation_space.shape[0]
    squashed, plain = Squashed(size, 9), nn.Sequential(nn.Linear(size, 9), nn.Tanh())
    plain[0].load_state_dict(squashed.state_dict())
    expected = steering_loop(lambda seen: plain(torch.tensor(seen)))
    exported = torch.export.export(plain, (torch.zeros(size),))
    assert [steered(own) for own in (squashed, exported, exported.module())] == [expected] * 3
    draws = steering_loop(lambda seen: squashed(torch.tensor(seen)).sample())
    assert steered(Agent(squashed, deterministic=False)) == draws

"""An agent with state gets the plain loop's score, or a warning that names `factory`."""

import json
import random
import subprocess
import sys
import textwrap
import time
import types
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch

from uav_beam_env import InputError
from uav_beam_env.eval import evaluate
from uav_beam_env.eval.running import workers
from uav_beam_env.policies import Agent, Selection, make_policy
from uav_beam_env.policies.isolation.copies import Snapshot, copy_object

FRAMES, TOPOLOGIES = 5, 4
SHORT = {"frames_per_episode": FRAMES}
pytestmark = pytest.mark.filterwarnings("error:Policy")
HEADER = "import abc, collections, dataclasses, enum, functools, itertools, threading, numpy as np"

# Each piece of code defines `tick_N()`, which returns 1, 2, 3 and so on.
COUNTERS = {
    "global": "n_N = 0\ndef tick_N():\n global n_N\n n_N += 1\n return n_N",
    "shared cell": """
        def pair():
            n = 0
            def add():
                nonlocal n
                n += 1
            return add, lambda: n
        add_N, read_N = pair()
        def tick_N():
            add_N()
            return read_N()""",
    "default": "def tick_N(seen=[]):\n seen.append(0)\n return len(seen)",
    "attribute": "def tick_N():\n tick_N.n += 1\n return tick_N.n\ntick_N.n = 0",
    "class": """
        class Count_N:
            n = 0
            @classmethod
            def tick(cls):
                cls.n += 1
                return Count_N.n
        tick_N = Count_N.tick""",
    "nested": """
        box_N = {"a": [collections.Counter()]}
        inner_N = box_N["a"][0]
        def tick_N():
            inner_N["n"] += 1
            return box_N["a"][0]["n"]""",
    "cache": """
        @functools.cache
        def list_N():
            return []
        def tick_N():
            list_N().append(0)
            return len(list_N())""",
    "lock and log": """
        class Meter_N:
            def __init__(self):
                self.n, self.lock, self.log = 0, threading.Lock(), LOG
        meter_N = Meter_N()
        def tick_N():
            with meter_N.lock:
                meter_N.n += 1
                print(meter_N.n, file=meter_N.log)
            return meter_N.n""",
    "dataclass and enum": """
        class Step_N(enum.IntEnum):
            ONE = 1
        @dataclasses.dataclass
        class Base_N(abc.ABC):
            n: int = 0
            def tick(self):
                self.n += Step_N.ONE
                return self.n
        class Child_N(Base_N):
            def tick(self):
                return super().tick()
        tick_N = Child_N().tick""",
    "bound method": """
        class Memory_N:
            def __init__(self):
                self.history = collections.deque()
                self.remember = self.history.append
            def tick(self):
                self.remember(0)
                return len(self.history)
        tick_N = Memory_N().tick""",
    "array view": """
        class Viewer_N:
            def __init__(self):
                self.state = np.zeros((2, 4))
                self.average = self.state.T[::-2]
            def __call__(self):
                self.average += 1
                return int(self.state[1, 3])
        tick_N = Viewer_N()""",
    "buffer view": """
        bytes_N = bytearray(4)
        view_N = np.frombuffer(bytes_N, np.uint8)
        def tick_N():
            view_N[1] += 1
            return bytes_N[1]""",
    "instance dict": """
        class Bag_N(dict):
            pass
        bag_N = Bag_N(n=0)
        bag_N.__dict__ = bag_N
        def tick_N():
            bag_N["n"] += 1
            return bag_N.n""",
    "iterator": "tick_N = functools.partial(next, iter(range(1, 10**6)))",
}
UNCOPYABLE = {
    "dict view": """
        table_N = {}
        keys_N = table_N.keys()
        def tick_N():
            table_N[len(table_N)] = 0
            return len(keys_N)""",
    "generator": "tick_N = (n for n in itertools.count(1)).__next__",
    "memoryview": """
        bytes_N = bytearray(1)
        view_N = memoryview(bytes_N)
        def tick_N():
            view_N[0] += 1
            return bytes_N[0]""",
    "globals()": "n_N = 0\ndef tick_N():\n globals()['n_N'] += 1\n return globals()['n_N']",
}
HOLDERS = [
    "agent = lambda observation: act(observation)",
    "class Mine:\n def predict(self, observation): return act(observation)\nagent = Mine()",
    "class Mine:\n def step(self, observation): return act(observation)\nagent = Mine().step",
    "agent = functools.partial(lambda table, observation: table[0](observation), [act])",
]


def source_of(kinds, holder=HOLDERS[0]):
    pieces = [textwrap.dedent((COUNTERS | UNCOPYABLE)[kind]) for kind in kinds]
    pieces = [piece.replace("_N", f"_{number}") for number, piece in enumerate(pieces)]
    ticks = " + ".join(f"{3**number} * tick_{number}()" for number in range(len(kinds)))
    act = f"def act(observation):\n return ({ticks} + int(50 * observation[0])) % 7 % 4"
    return "\n".join([HEADER, *pieces, act, holder])


@pytest.fixture
def build(tmp_path):
    """Run a source in a new module, and return its `agent`."""
    with (tmp_path / "log").open("w") as log:

        def run(source):
            module = types.ModuleType("made_up")
            module.LOG = log
            exec(source, vars(module))
            return module.agent

        yield run


@pytest.fixture(scope="module")
def plain_loop():
    env = gymnasium.make("UAVBeam-v0", **SHORT)

    def run(make_agent):
        means = np.zeros(TOPOLOGIES)
        for topology in range(TOPOLOGIES):
            agent, (seen, _) = make_agent(), env.reset(options={"topology": topology})
            for _ in range(FRAMES):
                seen, reward, *_ = env.step(getattr(agent, "predict", agent)(seen))
                means[topology] += reward / FRAMES
        return pytest.approx(means, rel=0, abs=1e-9)

    return run


def scored(policy, **keywords):
    return evaluate({"it": policy}, TOPOLOGIES, **SHORT | keywords).per_topology["it"]["net_se"]


@pytest.mark.parametrize("kind", COUNTERS)
def test_a_copy_has_state_of_its_own_and_the_original_is_left_alone(kind, build, plain_loop):
    agent, untouched = build(source_of([kind])), build(source_of([kind]))
    assert scored(agent) == plain_loop(lambda: build(source_of([kind])))
    assert [agent([0.0]) for _ in range(7)] == [untouched([0.0]) for _ in range(7)]


def test_no_random_agent_is_scored_wrongly_without_a_warning(build, plain_loop):
    dice, silent = random.Random(0), 0
    for _ in range(30):
        kinds = dice.choices([*COUNTERS, *UNCOPYABLE], k=dice.randint(1, 3))
        source = source_of(kinds, dice.choice(HOLDERS))
        expected = plain_loop(lambda source=source: build(source))
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = scored(build(source))
        if not any("factory" in str(warning.message) for warning in caught):
            silent += 1
            assert found == expected, source
        assert scored(Agent(factory=lambda source=source: build(source))) == expected, source
    assert 10 < silent < 30


def test_tensors_that_share_memory_do_so_in_a_copy():
    state = torch.zeros(2, 3)
    (copy, row), _ = Snapshot((state, state[1])).copy()
    row += 1
    assert (copy.sum(), state.sum()) == (3, 0)
    with pytest.raises(Exception, match="share their memory"):
        Snapshot((state, state.numpy()))


@pytest.mark.parametrize("kind", ["bound method", "array view"])
def test_a_copied_object_keeps_its_class_and_refers_to_itself(kind, build):
    original = build(source_of([kind], "agent = tick_0"))
    copy = copy_object(original)
    assert type(copy) is type(original)
    assert [copy(), copy(), original()] == [1, 2, 1]


def test_a_selector_that_shares_state_between_episodes_gets_a_warning():
    class Counting:
        calls = 0

        def select(self, report):
            Counting.calls += 1
            return Selection(report.complete([Counting.calls]), 0)

    with pytest.warns(UserWarning, match="writes to variables outside itself"):
        scored(Counting())


def test_a_factory_is_called_once_for_each_episode_and_nothing_is_copied(plain_loop):
    class Table(dict):
        def __reduce__(self):
            raise AssertionError("It was copied.")

    table, made = Table({level: level % 4 for level in range(100_000)}), []

    def make():
        made.append(lambda observation: table[int(1e4 * observation[0])])
        return made[-1]

    found = scored(Agent(factory=make))
    assert len(made) == TOPOLOGIES
    assert found == plain_loop(make)


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Write files into a folder from which modules can be imported, and forget those afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(workers, "_FRAMES_WORTH_PROCESSES", 0)

    def write(files):
        for name, text in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(textwrap.dedent(text))

    yield write
    for name in [name for name in sys.modules if name.startswith(("models", "library"))]:
        del sys.modules[name]


NET = """
    level, calls = 0, 0
    def load(chosen):
        global level
        level = chosen
    def act():
        global calls
        calls += 1
        return level
"""


@pytest.mark.parametrize("name", ["policy", "make", "late"])
def test_a_global_that_was_set_in_another_module_reaches_the_workers(project, name):
    mine = """
        from models import net
        net.load(3)
        def policy(observation):
            return net.act()
        def make():
            return policy
        def late():
            from models import net
            return lambda observation: net.level
    """
    project({"mine.py": mine, "models/net.py": NET})
    for jobs in (1, 2):
        assert scored(f"mine.py:{name}", jobs=jobs).tolist() == scored("ag3").tolist()


def test_workers_of_an_earlier_run_do_not_read_its_folder(project, monkeypatch):
    project({"first/level": "0", "second/level": "3"})

    def make():
        level = int(Path("level").read_text())
        return lambda observation: level

    for folder, same in (("first", "gs"), ("../second", "ag3")):
        monkeypatch.chdir(folder)
        assert scored(Agent(factory=make), jobs=2).tolist() == scored(same).tolist()


def test_state_in_a_module_that_no_copy_holds_gets_a_warning_and_one_score(project):
    mine = """
        from models import net
        def policy(observation):
            import models.net
            models.net.act()
            return int(models.net.calls > 25)
    """
    project({"mine.py": mine, "models/net.py": NET})
    scores = []
    for jobs in (1, 2):
        sys.modules.pop("models", None), sys.modules.pop("models.net", None)
        with pytest.warns(UserWarning, match="acted differently.*factory"):
            scores.append(scored("mine.py:policy", jobs=jobs).tolist())
    assert scores[0] == scores[1]


def test_state_that_cannot_be_seen_shows_when_the_test_episode_is_repeated(tmp_path):
    def policy(observation):
        with (tmp_path / "calls").open("a") as file:
            return int(file.write(".") + file.tell() > 25)

    with pytest.warns(UserWarning, match="acted differently.*factory"):
        scored(policy)


def test_a_library_in_a_target_folder_is_not_taken_for_the_users_code(project):
    library = "numbers = (n for n in range(9))\ndef level():\n return 3 if numbers else 0"
    mine = "import library\ndef policy(observation):\n return library.level()"
    record = {"library-1.0.dist-info/RECORD": "library/__init__.py,,"}
    project({"library/__init__.py": library, "mine.py": mine} | record)
    assert scored("mine.py:policy", jobs=1).tolist() == scored("ag3").tolist()


def test_a_factory_is_named_on_the_command_line(cli, plain_loop):
    mine = "def make():\n count = (n for n in range(99))\n return lambda _: next(count) % 4"
    Path("mine.py").write_text(mine)
    words = ("--topologies", TOPOLOGIES, "--set", f"frames_per_episode={FRAMES}", "--json")
    printed = json.loads(cli("benchmark", "--policies", "mine.py:make", *words)[1])
    expected = plain_loop(make_policy("mine.py:make").factory).expected.mean()
    assert printed["policies"]["mine.py:make"]["net_se"] == pytest.approx(expected)


def test_runs_in_two_threads_draw_what_a_serial_run_draws():
    from numpy.random import randint

    def policy(observation):
        time.sleep(1e-4)  # Lets the other thread in.
        return randint(2) + 2 * np.random.randint(2)  # noqa: NPY002

    with ThreadPoolExecutor(2) as threads:
        together = [list(scores) for scores in threads.map(scored, [policy, policy])]
    assert together == [list(scored(policy))] * 2


def test_a_learner_is_told_that_it_does_not_learn():
    class Learner:
        def predict(self, observation):
            return 0

        def update(self, observation, action, reward, next_observation, done):
            pass

    with pytest.warns(UserWarning, match="does not learn.*evaluate_online"):
        scored(Learner())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"policy": "gs", "factory": dict}, "exactly one"),
        ({"factory": "gs"}, "factory must be a class"),
        ({"factory": dict}, "must return a function or an object with predict"),
        ({"factory": lambda: Agent("gs")}, "beside the factory"),
    ],
)
def test_a_bad_factory_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        scored(Agent(**options))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")
def test_workers_end_when_their_parent_is_killed(tmp_path):
    mine = """
        import os, pathlib, time
        def make():
            pathlib.Path(f"{os.getpid()}.pid").touch()
            time.sleep(600)
    """
    (tmp_path / "mine.py").write_text(textwrap.dedent(mine))
    words = ["benchmark", "--policies", "mine.py:make", "--topologies", "5000", "--jobs", "2"]
    with subprocess.Popen([sys.executable, "-m", "uav_beam_env", *words], cwd=tmp_path) as parent:
        while len(files := list(tmp_path.glob("*.pid"))) < 2 and parent.poll() is None:
            time.sleep(0.1)
        parent.kill()

    def running():
        states = [Path(f"/proc/{file.stem}/stat") for file in files]
        return [state for state in states if state.exists() and ") Z" not in state.read_text()]

    deadline = time.monotonic() + 10
    while running() and time.monotonic() < deadline:
        time.sleep(0.1)
    assert (len(files), running()) == (2, [])

"""Runs jobs in this process, or with joblib on local cores or a Dask cluster, and stores them.

The results are the same everywhere. Policies, flights and traces travel with a job as bytes, so
workers need no shared disk.
"""

import hashlib
import json
import os
import pickle
import re
import sys
import threading
import time
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from uav_beam_env.compiled.threads import MAX_THREADS, available_cores
from uav_beam_env.config.errors import InputError, missing_extra, warn, whole_number
from uav_beam_env.config.fields import UserFunction
from uav_beam_env.config.model import Config
from uav_beam_env.eval.running.policy_set import PolicyEntry
from uav_beam_env.eval.running.runner import Samples, Shard, episode_frames, play
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.isolation.copies import (
    fingerprint,
    is_users,
    pack_whole,
    seeded_streams,
    users_packages,
)
from uav_beam_env.policies.selector_setting import COMPILED_SELECTORS
from uav_beam_env.storage.files import atomic
from uav_beam_env.version import code_digest

CONNECT_SECONDS, WORKER_SECONDS = 5, 30
_FRAMES_WORTH_PROCESSES = 600_000  # Of a compiled scheme. A worker takes over a second to start.
_PYTHON_EFFORT, _REFERENCE_EFFORT = 10, 500
_PARENT_CHECK_SECONDS = 0.5
_FEWEST_JOBS_UNDER_WAY = 16  # On a cluster, which more workers may join.
_CHECKED_SHARE = 50  # One topology in this many of a stored job is played again.


class Job(NamedTuple):
    """One scheme on one range of topologies."""

    shard: Shard
    label: str
    entry: PolicyEntry

    @property
    def work(self) -> int:
        """Roughly how many frames of a compiled scheme take as long."""
        config, effort = self.shard.config, self.entry.scheme.effort
        if self.shard.model:
            effort = _REFERENCE_EFFORT
        elif user_functions(config) or config.selector not in COMPILED_SELECTORS:
            effort = max(effort, _PYTHON_EFFORT)
        return (self.shard.stop - self.shard.start) * episode_frames(config) * effort

    def play_here(self, threads: int | None) -> Samples:
        """Return the samples. Like a worker, it plays a new copy of a policy that is portable."""
        packed = self.entry.packed if self.entry.portable else None
        scheme = self.entry.scheme if packed is None else pickle.loads(packed)
        return play_shard(self.shard, self.label, scheme, threads)


def play_shard(shard: Shard, label: str, scheme: Scheme, threads: int | None = 1) -> Samples:
    """Return a scheme's samples on a shard."""
    with watched(shard, label, scheme):
        return play(shard, label, scheme, threads)


def user_functions(config: Config) -> dict[str, UserFunction]:
    """Return the settings that hold a user's code, by name."""
    return {name: value for name, value in config if isinstance(value, UserFunction)}


@contextmanager
def watched(shard: Shard, label: str, scheme: Scheme) -> Iterator[None]:
    """Seed the global generators for a user's functions and selector. Warn if they keep state."""
    code: dict[str, Any] = {
        f"The {field} function {function.name} keeps state. It serves many episodes at once, and "
        "is copied to workers, so its answers must rest on its argument alone.": function
        for field, function in user_functions(shard.config).items()
    }
    selector = getattr(scheme, "selector", None)
    if selector is not None and is_users(type(selector).__module__):
        warning = (
            f"Policy {label!r} writes to variables outside itself, which all episodes share. A "
            "selector must keep what it remembers in its own attributes."
        )
        code[warning] = selector
    if not code:
        yield
        return
    before = {warning: fingerprint(value) for warning, value in code.items()}
    with seeded_streams(int(shard.keys[0])):
        yield
    for warning, value in code.items():
        if fingerprint(value) != before[warning]:
            warn(warning)


@dataclass(frozen=True)
class Workers:
    """Where to run: `jobs` local cores (None for all), or the Dask scheduler at `cluster`."""

    jobs: int | None = None
    cluster: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None:
            whole_number("jobs", self.jobs, 1, MAX_THREADS)

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Samples]]:
        """Yield each job's index and samples, as it finishes."""
        sent, handed_back = self._jobs_to_send(jobs), []
        for index, job in enumerate(jobs):
            if index not in sent:
                yield index, job.play_here(self.jobs)
        for index, samples, texts in self._answers(sent) if sent else ():
            for text in texts:
                warn(text)
            if samples is None:
                handed_back.append(index)
            else:
                yield index, samples
        for index in handed_back:
            yield index, jobs[index].play_here(self.jobs)

    def _jobs_to_send(self, jobs: Sequence[Job]) -> dict[int, Job]:
        if self.cluster is not None:
            for job in jobs:
                _check_can_be_sent(job)
            return {index: job for index, job in enumerate(jobs) if job.entry.isolated}
        cores, work = self.jobs or available_cores(), sum(job.work for job in jobs)
        if cores < 2 or work < _FRAMES_WORTH_PROCESSES:
            return {}
        portable = {index: job for index, job in enumerate(jobs) if job.entry.portable}
        work = sum(job.work for job in portable.values())
        return portable if len(portable) > 1 and work >= _FRAMES_WORTH_PROCESSES else {}

    def _answers(self, jobs: Mapping[int, Job]) -> Iterator[Any]:
        from joblib import Parallel, delayed

        calls = (delayed(_play_packed)(*arguments) for arguments in _packed(jobs))
        options = {"batch_size": 1, "return_as": "generator_unordered"}
        if self.cluster is None:
            # joblib reuses its workers while `initargs` stay the same. A worker has the folder, the
            # import path and the environment of its start, so a change must start new workers.
            surroundings = (Path.cwd(), list(sys.path), dict(os.environ))
            start = {"initializer": _exit_with_parent, "initargs": (os.getpid(), surroundings)}
            cores = min(self.jobs or available_cores(), len(jobs))
            yield from Parallel(cores, "loky", **options, **start)(calls)
            return
        with _connect(self.cluster) as client:
            for answer in Parallel(backend=_dask_backend(client), **options)(calls):
                if isinstance(answer, BaseException):
                    raise InputError(f"The cluster at {self.cluster} gave up the run: {answer}")
                yield answer


def _check_can_be_sent(job: Job) -> None:
    if job.entry.packed is None:
        raise InputError(
            f"Policy {job.label!r} cannot be copied or pickled, so no worker can get it. Pass "
            "Agent(factory=make_agent), and open files and connections inside make_agent()."
        )
    code = user_functions(job.shard.config) | {"env": job.shard.model}
    for name, value in code.items():
        if value is not None and job.shard.start == 0 and pack_whole(value) is None:
            raise InputError(f"{name}={value.name} cannot be pickled, so no worker can get it.")


def _packed(jobs: Mapping[int, Job]) -> Iterator[tuple[Any, ...]]:
    """Yield the arguments of `_play_packed`. Jobs of one configuration share its pickle."""
    config, scenario, caller = None, None, (code_digest(), users_packages())
    for index, (shard, label, entry) in jobs.items():
        if shard.config is not config:
            config, scenario = shard.config, pack_whole(shard)
        yield index, label, scenario, entry.packed, (shard.start, shard.stop), caller


def _play_packed(
    index: int,
    label: str,
    scenario: bytes | None,
    scheme: bytes,
    topologies: tuple[int, int],
    caller: tuple[str, set[str]],
) -> tuple[int, Samples | None, list[str]]:
    """Do a job in another process. Return its index, samples and warnings.

    Without samples, the job is handed back, since it might score differently here: its scenario
    could not be pickled, an agent does not repeat its test, or it imports anew one of the user's
    modules, which the caller may have changed.
    """
    digest, callers_packages = caller
    if digest != code_digest():
        raise InputError("A worker has another version of uav-beam-env. Install the same on all.")
    if scenario is None:
        return index, None, []
    imported, policy = users_packages(), pickle.loads(scheme)
    shard = replace(pickle.loads(scenario), start=topologies[0], stop=topologies[1])
    try:
        # A policy's prints stay out of the command's output.
        with redirect_stdout(sys.stderr), warnings.catch_warnings(record=True) as caught:
            samples = play_shard(shard, label, policy)
    finally:
        new = users_packages() - imported
        for name in [name for name in sys.modules if name.partition(".")[0] in new]:
            del sys.modules[name]  # The next job must be seen to import them too.
    if not getattr(policy, "isolated", True) or new & callers_packages:
        return index, None, []
    return index, samples, list(dict.fromkeys(str(warning.message) for warning in caught))


def _exit_with_parent(parent: int, _surroundings: object) -> None:
    """End this worker soon after its parent has gone. A parent that is killed cannot stop it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_SECONDS)
        os._exit(1)

    if os.name == "posix":  # Elsewhere an orphan keeps its parent's id.
        threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(missing_extra("--cluster", "cluster")) from None
    if not address.strip():
        raise InputError("cluster: give the scheduler's address, as in tcp://HOST:8786.")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
        client.run(exec, "import uav_beam_env")
    except (TimeoutError, ImportError) as error:
        client.close()
        what = "a worker without uav-beam-env" if isinstance(error, ImportError) else "no worker"
        raise InputError(f"The Dask scheduler at {address} has {what}.") from None
    return client


def _dask_backend(client: Any) -> Any:
    """Return joblib's Dask back end. The scheduler repeats the jobs of a worker that is lost.

    As it comes, it would play in the calling process if the cluster has one thread, and would wait
    for ever for a job that the scheduler has given up. Such a job's answer is now the error.
    """
    from joblib import parallel_config

    with parallel_config("dask", client=client) as config:
        backend = config["backend"]
    submit, threads = backend.submit, sum(client.nthreads().values())

    def submit_and_always_answer(batch: Any, callback: Any) -> Any:
        def answer(future: Any) -> None:
            found = future.exception() or future.result()
            callback([found] if isinstance(found, BaseException) else found)

        future = submit(batch, lambda _: None)
        future.add_done_callback(answer)
        return future

    backend.submit = submit_and_always_answer
    backend.effective_n_jobs = lambda _: max(threads, _FEWEST_JOBS_UNDER_WAY)
    return backend


class ShardStore:
    """Finished jobs on disk, so that an interrupted run goes on where it stopped.

    A job's file is named by a digest of all that shaped it, so no other run finds it.
    """

    def __init__(self, out: Path) -> None:
        self._folder = out / "pieces"

    def finished(self, jobs: Sequence[Job]) -> list[int]:
        """Return the indices of the jobs whose stored samples still hold.

        No digest covers what a user's code reads while it runs, such as a file of weights. So the
        first topologies of its jobs are played again, and one difference rules out all of a row.
        """
        stored, changed = [], set()
        for index, job in enumerate(jobs):
            if (samples := self.load(job)) is None:
                continue
            stored.append(index)
            shard = job.shard
            runs_users_code = shard.model or user_functions(shard.config) or not job.entry.built_in
            if runs_users_code and job.label not in changed:
                count = max((shard.stop - shard.start) // _CHECKED_SHARE, 1)
                again = job._replace(shard=replace(shard, stop=shard.start + count)).play_here(1)
                for old, new in zip(samples, again, strict=True):
                    if not np.allclose(old[:count], new, rtol=1e-6, equal_nan=True):
                        changed.add(job.label)
        for index in stored:
            if jobs[index].label in changed and (path := self._path(jobs[index])):
                path.unlink(missing_ok=True)  # A later run must not mix it with the new ones.
        return [index for index in stored if jobs[index].label not in changed]

    def load(self, job: Job) -> Samples | None:
        """Return the job's samples, if they were saved whole."""
        if path := self._path(job):
            damage = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
            with suppress(*damage), path.open("rb") as file, np.load(file) as arrays:
                return Samples(*(arrays[name] for name in Samples._fields))
        return None

    def save(self, job: Job, samples: Samples) -> None:
        """Save the job's samples, unless some code has no fingerprint. A failure stops no run."""
        if path := self._path(job):
            try:
                with atomic(path) as scratch:
                    np.savez(scratch, **samples._asdict())
            except OSError as error:
                warn(
                    f"Cannot save pieces of this run in {self._folder} ({error.strerror}), so it "
                    "cannot resume."
                )

    def clear(self) -> None:
        """Remove the saved jobs, once the results are written."""
        for path in self._folder.glob("*.npz"):
            if re.fullmatch(r"\.?[0-9a-f]{40}(\.[0-9a-f]{8})?\.npz", path.name):
                path.unlink()
        with suppress(OSError):
            self._folder.rmdir()

    def _path(self, job: Job) -> Path | None:
        shard, code = job.shard, [job.entry.fingerprint]
        if functions := user_functions(shard.config):
            code.append(fingerprint(functions))
        if shard.model is not None:
            code.append(shard.model.fingerprint)
        if None in code:
            return None
        where = (shard.source.fingerprint, shard.branch, shard.seed, shard.start, shard.stop)
        identity = json.dumps([code_digest(), shard.config.model_dump_json(), code, where])
        return self._folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:40]}.npz"

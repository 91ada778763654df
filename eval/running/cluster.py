"""Jobs on Dask distributed. Policies, flights and traces travel with them: no disk is shared."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from itertools import islice
from typing import Any

from uav_beam_env.config.errors import InputError, missing_extra
from uav_beam_env.eval.running.jobs import Answer, Job, play_packed
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.policies.isolation.user_code import users_modules
from uav_beam_env.version import code_digest

CONNECT_SECONDS, WORKER_SECONDS = 5, 30
_JOBS_UNDER_WAY = 2000


def check_packed(jobs: Sequence[Job]) -> None:
    """Refuse jobs that cannot be sent to a cluster."""
    for job in jobs:
        if job.entry.packed is None:
            raise InputError(
                f"Policy {job.label!r} cannot be copied or pickled, so no worker can get it. Pass "
                "Agent(factory=make_agent), and open files and connections inside make_agent()."
            )
        if job.functions.packed is None:
            names = ", ".join(job.functions.names)
            raise InputError(f"{names}: not all can be pickled, so no worker can get them.")
        if job.shard.model is not None and job.shard.model.packed is None:
            raise InputError(f"{job.shard.model.name} cannot be pickled, so no worker can get it.")


def run_on_cluster(jobs: Mapping[int, Job], address: str) -> Iterator[tuple[int, Answer]]:
    """Yield each job's index and answer. The scheduler repeats the jobs of a lost worker."""
    try:
        from distributed import KilledWorker
    except ImportError:
        raise InputError(missing_extra("--cluster", "cluster")) from None
    with _connect(address) as client:
        try:
            yield from _gather(client, jobs)
        except (CancelledError, KilledWorker, OSError) as error:
            raise InputError(f"The cluster at {address} gave up the run: {error}") from None


def _connect(address: str) -> Any:
    from distributed import Client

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


def _gather(client: Any, jobs: Mapping[int, Job]) -> Iterator[tuple[int, Answer]]:
    from distributed import as_completed

    sent: dict[int, Any] = {}
    waiting, indices, under_way = iter(jobs.items()), {}, as_completed(loop=client.loop)
    modules = list(users_modules())

    def once(value: object) -> Any:
        """Send a large value once. Unlike scattered data, a task outlives its worker."""
        if id(value) not in sent:
            sent[id(value)] = client.submit(pickle.loads, pickle.dumps(value), pure=False)
        return sent[id(value)]

    def submit(count: int) -> None:
        for index, job in islice(waiting, count):
            shard = replace(job.bare_shard(), source=None)  # type: ignore[arg-type]
            small = pickle.dumps((shard, job.label, code_digest()))
            large = (job.shard.source, modules, job.entry.packed, job.functions.packed)
            future = client.submit(_play, small, *map(once, large), pure=False)
            indices[future.key] = index
            under_way.add(future)

    submit(_JOBS_UNDER_WAY)
    for future in under_way:
        yield indices.pop(future.key), future.result()
        submit(1)


def _play(small: bytes, source: Any, *large: Any) -> Answer:
    shard: Shard
    shard, label, digest = pickle.loads(small)
    if digest != code_digest():
        raise InputError("A worker has another version of uav-beam-env. Install the same on all.")
    return play_packed(replace(shard, source=source), label, *large)

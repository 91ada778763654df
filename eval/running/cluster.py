"""Tasks on Dask distributed. Policies, flights and traces travel with them: no disk is shared."""

import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from itertools import islice
from typing import Any

from uav_beam_env.config.errors import InputError, missing_extra
from uav_beam_env.eval.running.jobs import Answer, Job, play_packed
from uav_beam_env.eval.running.runner import Samples, Shard
from uav_beam_env.version import code_digest

CONNECT_SECONDS, WORKER_SECONDS = 5, 30
_TASKS_UNDER_WAY = 2000


def run_on_cluster(tasks: Sequence[Job], address: str) -> Iterator[tuple[int, Samples]]:
    """Yield each task's index and samples. The scheduler repeats the tasks of a lost worker."""
    try:
        from distributed import KilledWorker
    except ImportError:
        raise InputError(missing_extra("--cluster", "cluster")) from None
    for task in tasks:
        if task.entrant.packed is None:
            raise InputError(
                f"Policy {task.label!r} cannot be copied or pickled, so no worker can get it."
            )
        if task.functions.packed is None:
            names = ", ".join(task.functions.names)
            raise InputError(f"{names}: not all can be pickled, so no worker can get them.")
    with _connect(address) as client:
        try:
            yield from _gather(client, tasks)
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


def _gather(client: Any, tasks: Sequence[Job]) -> Iterator[tuple[int, Samples]]:
    from distributed import as_completed

    sent: dict[int, Any] = {}
    waiting, indices, under_way = enumerate(tasks), {}, as_completed(loop=client.loop)

    def once(value: object) -> Any:
        """Send a large value once. Unlike scattered data, a task outlives its worker."""
        if id(value) not in sent:
            sent[id(value)] = client.submit(pickle.loads, pickle.dumps(value), pure=False)
        return sent[id(value)]

    def submit(count: int) -> None:
        for index, task in islice(waiting, count):
            piece = replace(task.bare_piece(), source=None)  # type: ignore[arg-type]
            light = pickle.dumps((piece, task.label, code_digest()))
            large = map(once, (task.piece.source, task.entrant.packed, task.functions.packed))
            future = client.submit(_play, light, *large, pure=False)
            indices[future.key] = index
            under_way.add(future)

    submit(_TASKS_UNDER_WAY)
    for future in under_way:
        yield indices.pop(future.key), future.result().opened()
        submit(1)


def _play(light: bytes, source: Any, *packed: bytes) -> Answer:
    piece: Shard
    piece, label, digest = pickle.loads(light)
    if digest != code_digest():
        raise InputError("A worker has another version of uav-beam-env. Install the same on all.")
    return play_packed(replace(piece, source=source), label, *packed)

"""Runs jobs in this process, on local cores, or on a cluster. The results are the same."""

import os
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uav_beam_env.compiled.background import compiling_on_two_cores
from uav_beam_env.compiled.threads import MAX_THREADS, available_cores
from uav_beam_env.config.errors import whole_number
from uav_beam_env.eval.running.cluster import check_packed, run_on_cluster
from uav_beam_env.eval.running.jobs import Answer, Job, play_packed
from uav_beam_env.eval.running.runner import Samples
from uav_beam_env.policies.isolation.user_code import users_modules

_FRAMES_WORTH_PROCESSES = 600_000  # Of a compiled scheme. A worker takes over a second to start.
_PARENT_CHECK_SECONDS = 0.5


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
        sent = self._jobs_to_send(jobs)
        with compiling_on_two_cores(self.jobs != 1):
            for index, job in enumerate(jobs):
                if index not in sent:
                    yield index, job.play_here(self.jobs)
        if self.cluster is not None:
            answers = run_on_cluster(sent, self.cluster)
        else:
            answers = _run_on_cores(sent, min(self.jobs or available_cores(), len(sent)))
        for index, answer in answers:
            yield index, jobs[index].samples_of(answer)

    def _jobs_to_send(self, jobs: Sequence[Job]) -> dict[int, Job]:
        if self.cluster is not None:
            check_packed(jobs)
            return {index: job for index, job in enumerate(jobs) if job.entry.isolated}
        if (self.jobs or available_cores()) < 2:
            return {}
        portable = {index: job for index, job in enumerate(jobs) if job.portable}
        work = sum(job.work for job in portable.values())
        return portable if len(portable) > 1 and work >= _FRAMES_WORTH_PROCESSES else {}


def _run_on_cores(jobs: Mapping[int, Job], processes: int) -> Iterator[tuple[int, Answer]]:
    if not jobs:
        return
    from joblib import Parallel, delayed

    # joblib reuses its workers while `initargs` stay the same. A worker has the folder, the import
    # path and the environment variables of its start, so a change to one must start new workers.
    surroundings = (Path.cwd(), list(sys.path), dict(os.environ))
    pool = Parallel(
        processes,
        backend="loky",
        batch_size=1,
        max_nbytes=None,
        return_as="generator_unordered",
        initializer=_exit_with_parent,
        initargs=(os.getpid(), surroundings),
    )
    modules = list(users_modules())
    yield from pool(
        delayed(_play_numbered)(
            index, job.bare_shard(), job.label, modules, job.entry.packed, job.functions.packed
        )
        for index, job in jobs.items()
    )


def _play_numbered(index: int, *job: Any) -> tuple[int, Answer]:
    return index, play_packed(*job)


def _exit_with_parent(parent: int, _surroundings: object) -> None:
    """End this worker soon after its parent has gone. A parent that is killed cannot stop it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_SECONDS)
        os._exit(1)

    if os.name == "posix":  # Elsewhere an orphan keeps its parent's id.
        threading.Thread(target=watch, daemon=True).start()

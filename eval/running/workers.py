"""Runs tasks in this process, on local cores, or on a cluster. The results are the same."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from uav_beam_env.compiled.background import compiling_on_two_cores
from uav_beam_env.compiled.threads import MAX_THREADS, available_cores
from uav_beam_env.config.errors import whole_number
from uav_beam_env.eval.running.cluster import run_on_cluster
from uav_beam_env.eval.running.jobs import Answer, Job, play_packed, play_shard
from uav_beam_env.eval.running.policy_set import unpack
from uav_beam_env.eval.running.runner import Samples, Shard

_FRAMES_WORTH_PROCESSES = 600_000  # Of a compiled scheme. A worker takes over a second to start.


@dataclass(frozen=True)
class Workers:
    """Where to run: `jobs` local cores (None for all), or the Dask scheduler at `cluster`."""

    jobs: int | None = None
    cluster: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None:
            whole_number("jobs", self.jobs, 1, MAX_THREADS)

    def run(self, tasks: Sequence[Job]) -> Iterator[tuple[int, Samples]]:
        """Yield each task's index and samples, as it finishes."""
        if self.cluster is not None:
            yield from run_on_cluster(tasks, self.cluster)
            return
        away = {index: task for index, task in enumerate(tasks) if task.portable}
        work = sum(task.work for task in away.values())
        processes = min(self.jobs or available_cores(), len(away))
        if processes < 2 or work < _FRAMES_WORTH_PROCESSES:
            away = {}
        with compiling_on_two_cores(self.jobs != 1):
            for index, (piece, label, entrant, _) in enumerate(tasks):
                if index not in away:
                    scheme = unpack(entrant.packed) if entrant.portable else entrant.scheme
                    yield index, play_shard(piece, label, scheme, self.jobs)
        if away:
            from joblib import Parallel, delayed

            pool = Parallel(
                processes, batch_size=1, max_nbytes=None, return_as="generator_unordered"
            )
            calls = (
                delayed(_numbered)(
                    index, own.bare_piece(), own.label, own.entrant.packed, own.functions.packed
                )
                for index, own in away.items()
            )
            for index, answer in pool(calls):
                yield index, answer.opened()


def _numbered(index: int, piece: Shard, label: str, *packed: bytes) -> tuple[int, Answer]:
    return index, play_packed(piece, label, *packed)

"""Data sets for supervised and offline learning: every frame of a policy, with labels."""

import os
import shutil
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from rich.filesize import decimal

from uav_beam_env.channel.topology import MAX_TOPOLOGIES
from uav_beam_env.config.errors import InputError, suggestion, whole_number
from uav_beam_env.config.ids import DEFAULT_ENV
from uav_beam_env.config.model import canonical_fields
from uav_beam_env.eval.benchmark import DEFAULT_TOPOLOGIES, Case
from uav_beam_env.eval.results.npz import map_arrays, scratch_bytes, write_rows
from uav_beam_env.eval.running.env_argument import unpack_env
from uav_beam_env.eval.running.grid import (
    each_warning_once,
    warn_unused,
)
from uav_beam_env.eval.running.policy_set import PolicySet, label_of
from uav_beam_env.eval.running.progress import progress_bar, say
from uav_beam_env.eval.running.recorder import Arrays, record
from uav_beam_env.eval.running.runner import shard_size
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.policies.registry import reads_attitude
from uav_beam_env.storage.files import atomic, check_format, claim
from uav_beam_env.storage.resolving import ConfigLike, resolve_quietly
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.version import __version__

FORMAT, FORMAT_VERSION = "uav-beam-dataset", 2
MAX_EPISODE_LABELS = 2**28
_SHARD_BYTES = 2**26
_DAMAGE = (zipfile.BadZipFile, zlib.error, TokenError, ValueError, EOFError, RuntimeError)


def write_dataset(
    out: str | os.PathLike[str],
    policy: Any = None,
    topologies: int = DEFAULT_TOPOLOGIES,
    *,
    env: Any = DEFAULT_ENV,
    split: str = "training",
    arrays: Iterable[str] | str = "*",
    seed: int = 0,
    config: ConfigLike = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    trust_pickle: bool = False,
    **fields: Any,
) -> Path:
    """Play a policy, and write every frame into an `.npz` file; return its path.

    The arrays have the axes (topology, frame, ...). Those named `noncausal_*` are labels that no
    UAV can know. Memory does not grow with `topologies`.

    Args:
        out: the file to write.
        policy: one of what `evaluate` takes. The default is the task's rule.
        topologies: how many episodes.
        env: an env id, an env whose id and settings apply, or a subclass of `ReferenceEnv`.
        split: `training`, `validation` or `benchmark`, which is what `evaluate` scores on. No
            topology is in two of them.
        arrays: the names of those to keep, or patterns such as `report_*`.
        seed: picks the set of topologies within the split.
        config: a `Config`, a mapping or a file name.
        jobs: threads to use; all cores by default.
        overwrite: replace a file that exists.
        progress: state the file's size, and show a bar, on standard error.
        trust_pickle: open SB3 archives and RL Zoo runs, which can run any code.
        **fields: `Config` fields.
    """
    env, config, model = unpack_env(env, config, fields)
    path, settings, threads = Path(out), resolve_quietly(config, fields, env), Workers(jobs).jobs
    if path.suffix.lower() != ".npz":
        raise InputError(f"{path}: the name must end in .npz.")
    count = whole_number("topologies", topologies, 1, MAX_TOPOLOGIES)
    frames = task_of(settings).episode_steps(settings)
    width = max(settings.num_beams, settings.num_antennas)
    if frames * settings.num_users * width > MAX_EPISODE_LABELS:
        raise InputError(
            "frames_per_episode x num_users x the larger of num_beams and num_antennas exceeds the "
            f"limit of {MAX_EPISODE_LABELS:,}."
        )
    claim([path], overwrite)
    with each_warning_once():
        label = label_of(policy := task_of(settings).reference if policy is None else policy)
        policy_set = PolicySet({label: policy}, trust_pickle, env)
        case = Case.of(settings, policy_set, 1, seed, split, model)
        scheme, first = case.entries[label].scheme, case.shards[0]
        warn_unused([settings], policy_set, canonical_fields(fields), scored=False)
        every = record(first, label, scheme)
        row = {name: every[name] for name in _chosen(arrays, list(every))}
        skipped = every.keys() - row.keys()
        row_bytes = sum(array.nbytes for array in row.values())
        _check_room(path, count * row_bytes, count * scratch_bytes(row))
        if progress:
            say(first.source.summary)
            say(
                f"Writing {count * frames:,} frames of {label} on {count:,} {first.split} "
                f"topologies: {decimal(count * row_bytes)}."
            )
        constants = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
        constants |= {"env": env, "split": first.split, "seed": first.seed}
        constants |= {"policy": label, "uses_attitude": reads_attitude(scheme, settings)}
        constants["config"] = settings.model_dump_json()
        constants["source_digest"] = first.source.fingerprint
        if model is not None:
            constants["env_class"] = model.name
        constants["action_names"] = task_of(settings).action_names
        size = min(max(_SHARD_BYTES // row_bytes, 1), shard_size(settings, first.source))
        with atomic(path) as scratch, progress_bar("Recording", count, progress) as advance:

            def parts() -> Iterator[Arrays]:
                yield row
                advance(1)
                for start in range(1, count, size):
                    shard = replace(first, start=start, stop=min(start + size, count))
                    yield record(shard, label, scheme, threads, skipped)
                    advance(shard.stop - start)

            write_rows(scratch, constants, row, count, parts())
            claim([path], overwrite)  # Another run may have written it meanwhile.
    return path


def _chosen(wanted: Iterable[str] | str, names: list[str]) -> list[str]:
    patterns = [wanted] if isinstance(wanted, str) else list(map(str, wanted))
    if not patterns:
        raise InputError("arrays: give at least one.")
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise InputError(f"arrays: this run has no {pattern!r}. {suggestion(pattern, names)}")
    patterns.append("topology_keys")
    return [name for name in names if any(fnmatchcase(name, pattern) for pattern in patterns)]


def _check_room(path: Path, size: int, more: int) -> None:
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if size + more > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{path} would take {decimal(size)}, and {decimal(more)} more while it is written, "
            f"but {decimal(free)} are free. Ask for fewer topologies, or only some arrays."
        )


def load_dataset(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Open a data set of any size. Its arrays are read-only maps of the file, read when used.

    Entries that describe the file, such as `env` and `split`, are plain strings and numbers.
    """
    try:
        arrays = map_arrays(Path(path))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except _DAMAGE as error:
        raise InputError(f"{path} is not a whole data set: {str(error).rstrip('.')}.") from None
    found = {
        name: array.tolist() if array.dtype.kind == "U" or not array.ndim else np.asarray(array)
        for name, array in arrays.items()
    }
    check_format(Path(path), found, FORMAT, FORMAT_VERSION)
    return found

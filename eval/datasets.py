"""Data sets for supervised and offline learning: every frame of a policy, with labels.

A data set is an uncompressed `.npz` file that may be larger than memory. It is written in parts,
and read as maps.
"""

import os
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from rich.filesize import decimal

from uav_beam_env.channel.topology import MAX_TOPOLOGIES
from uav_beam_env.config.errors import (
    InputError,
    each_warning_once,
    on_failure,
    one_of,
    one_or_more,
    suggestion,
    whole_number,
)
from uav_beam_env.config.ids import DEFAULT_ENV
from uav_beam_env.config.model import canonical_fields
from uav_beam_env.eval.benchmark import DEFAULT_TOPOLOGIES, Case
from uav_beam_env.eval.results.result import SPLITS
from uav_beam_env.eval.running.env_argument import resolve_env
from uav_beam_env.eval.running.policy_set import PolicySet, label_of
from uav_beam_env.eval.running.progress import progress_bar, say
from uav_beam_env.eval.running.recorder import Arrays, record
from uav_beam_env.eval.running.runner import shard_size
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.policies.registry import reads_attitude
from uav_beam_env.storage.files import atomic, check_format, claim_file
from uav_beam_env.storage.resolving import ConfigLike
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.version import __version__

FORMAT, FORMAT_VERSION = "uav-beam-dataset", 2
MAX_EPISODE_LABELS = 2**28
_SHARD_BYTES = 2**26
_LOCAL_HEADER = struct.Struct("<26xHH")  # Of a zip member: the lengths of its name and extra field.
_ZIP64_BYTES, _PADDING_ID, _ALIGNMENT = 20, 0xD935, 64


@each_warning_once()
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
    env, config, model = resolve_env(env, config, fields)
    path, task, threads = Path(out), task_of(config), Workers(jobs).jobs
    count = whole_number("topologies", topologies, 1, MAX_TOPOLOGIES)
    frames = task.episode_steps(config)
    if frames * config.num_users * max(config.num_beams, config.num_antennas) > MAX_EPISODE_LABELS:
        raise InputError(
            "frames_per_episode x num_users x the larger of num_beams and num_antennas exceeds the "
            f"limit of {MAX_EPISODE_LABELS:,}."
        )
    claim_file(path, overwrite, ".npz")
    split = one_of("split", split, ["training", *SPLITS])
    label = label_of(policy := task.reference if policy is None else policy)
    policy_set = PolicySet({label: policy}, trust_pickle, env)
    _, entries, (first,) = Case.of(config, policy_set, 1, seed, split, model)
    policy_set.warn_unused([config], canonical_fields(fields), scored=False)
    scheme = entries[label].scheme
    every = record(first, label, scheme)
    row = {name: every[name] for name in _chosen(arrays, every)}
    row_bytes = sum(array.nbytes for array in row.values())
    _check_room(path, count * row_bytes, count * scratch_bytes(row))
    if progress:
        say(first.source.summary)
        say(
            f"Writing {count * frames:,} frames of {label} on {count:,} {first.split} "
            f"topologies: {decimal(count * row_bytes)}."
        )
    constants = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "env": env,
        "split": first.split,
        "seed": first.seed,
        "policy": label,
        "uses_attitude": reads_attitude(scheme, config),
        "config": config.model_dump_json(),
        "source_digest": first.source.fingerprint,
        "action_names": task.action_names,
    }
    if model:
        constants["env_class"] = model.name
    size = min(max(_SHARD_BYTES // row_bytes, 1), shard_size(config, first.source))

    def parts() -> Iterator[Arrays]:
        yield row
        advance(1)
        for start in range(1, count, size):
            shard = replace(first, start=start, stop=min(start + size, count))
            yield record(shard, label, scheme, threads, every.keys() - row)
            advance(shard.stop - start)

    with atomic(path) as scratch, progress_bar("Recording", count, progress) as advance:
        write_rows(scratch, constants, row, count, parts())
        claim_file(path, overwrite, ".npz")  # Another run may have written it meanwhile.
    return path


def _chosen(wanted: Iterable[str] | str, names: Iterable[str]) -> list[str]:
    patterns = [*map(str, one_or_more("arrays", wanted)), "topology_keys"]
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise InputError(f"arrays: this run has no {pattern!r}. {suggestion(pattern, names)}")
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
    with on_failure(f"Cannot read {path} as a whole data set"):
        arrays = map_arrays(Path(path))
    found = {
        name: array.tolist() if array.dtype.kind == "U" or not array.ndim else np.asarray(array)
        for name, array in arrays.items()
    }
    check_format(Path(path), found, FORMAT, FORMAT_VERSION)
    return found


def scratch_bytes(row: Mapping[str, np.ndarray]) -> int:
    """Return the most disk that `write_rows` needs for each row, beyond the file itself."""
    return sorted([0, *(array[0].nbytes for array in row.values())])[-2]


def write_rows(
    path: Path,
    constants: Mapping[str, Any],
    row: Mapping[str, np.ndarray],
    count: int,
    parts: Iterable[Mapping[str, np.ndarray]],
) -> None:
    """Write `constants`, and arrays like those of `row` whose `count` rows arrive in `parts`.

    A zip takes one member at a time. The largest streams into it; the others wait in nameless
    files beside it.
    """
    largest, *others = sorted(row, key=lambda name: -row[name][0].nbytes)
    with path.open("wb") as whole, zipfile.ZipFile(whole, "w") as archive, ExitStack() as stack:

        def member(name: str) -> IO[bytes]:
            file = archive.open(_aligned(f"{name}.npy", whole.tell()), "w", force_zip64=True)
            if name in row:
                header = {"descr": npy.dtype_to_descr(row[name].dtype), "fortran_order": False}
                npy.write_array_header_1_0(file, header | {"shape": (count, *row[name].shape[1:])})
            return file

        for name, value in constants.items():
            with member(name) as file:
                npy.write_array(file, np.asarray(value), allow_pickle=False)
        waiting = {
            name: stack.enter_context(tempfile.TemporaryFile(dir=path.parent)) for name in others
        }
        with member(largest) as file:
            for part in parts:
                for name, target in ({largest: file} | waiting).items():
                    target.write(np.ascontiguousarray(part[name]).data.cast("B"))
        for name, spool in waiting.items():
            with spool, member(name) as file:
                spool.seek(0)
                shutil.copyfileobj(spool, file, 2**22)


def _aligned(name: str, offset: int) -> zipfile.ZipInfo:
    """Pad a member's header, since a map of misaligned numbers is slow and some tools refuse it."""
    entry = zipfile.ZipInfo(name)
    gap = -(offset + _LOCAL_HEADER.size + len(name) + _ZIP64_BYTES + 4) % _ALIGNMENT
    entry.extra, entry.external_attr = struct.pack(f"<HH{gap}x", _PADDING_ID, gap), 0o644 << 16
    return entry


def map_arrays(path: Path) -> dict[str, np.ndarray]:
    """Return every array. Numbers that are stored uncompressed stay on the disk until used."""
    arrays: dict[str, np.ndarray] = {}
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            name = entry.filename.removesuffix(".npy")
            with archive.open(entry) as member:
                layout = _mappable_layout(entry, member)
                if layout is None:
                    member.seek(0)
                    arrays[name] = npy.read_array(member, allow_pickle=False)
                    continue
                npy_header_bytes = member.tell()
            file.seek(entry.header_offset)
            name_and_extra_bytes = sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size)))
            start = file.tell() + name_and_extra_bytes + npy_header_bytes
            arrays[name] = np.memmap(path, layout[0], "r", start, layout[1])
            if npy_header_bytes + arrays[name].nbytes != entry.file_size:
                raise ValueError(f"{name} does not have the size that it states")
    return arrays


def _mappable_layout(entry: zipfile.ZipInfo, member: IO[bytes]) -> tuple[np.dtype, Any] | None:
    """Read an array's header. Return its type and shape, or None if it cannot be memory-mapped."""
    if entry.compress_type != zipfile.ZIP_STORED or npy.read_magic(member) != (1, 0):
        return None
    shape, fortran_order, dtype = npy.read_array_header_1_0(member)
    return (dtype, shape) if shape and dtype.kind in "biufc" and not fortran_order else None

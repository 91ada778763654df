"""Uncompressed `.npz` files that are larger than memory: written in parts, and read as maps."""

import shutil
import struct
import tempfile
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

_LOCAL_HEADER = struct.Struct("<26xHH")  # Of a zip member: the lengths of its name and extra field.
_ZIP64_BYTES, _PADDING_ID, _ALIGNMENT = 20, 0xD935, 64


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

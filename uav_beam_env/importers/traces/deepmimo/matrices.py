"""One array of a scenario, in any of the forms that DeepMIMO saves."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
import scipy.io

from uav_beam_env.config.errors import InputError

SUFFIXES = (".mat", ".npz", ".npy", ".npz.npy")
"""In the order in which DeepMIMO prefers them. Its `npy` format can give the last."""
MAX_ARRAY_BYTES = 2**31


def read_matrix(path: Path, name: str) -> np.ndarray:
    """Read the real array `name`. A pickle is refused."""
    try:
        matrix = _read(path, name)
    except KeyError:
        raise InputError(f"{path} has no array {name!r}.") from None
    except Exception as why:  # SciPy, NumPy and zipfile raise many kinds for a damaged file.
        raise InputError(f"Cannot read {path} as a plain array: {why}.") from None
    if not isinstance(matrix, np.ndarray) or matrix.dtype.kind not in "iuf":
        raise InputError(f"{path}: {name} must hold real numbers.")
    return matrix


def _read(path: Path, name: str) -> np.ndarray:
    with path.open("rb") as file:
        if path.suffix.lower() == ".npy":
            return _npy(file)
        if path.suffix.lower() == ".npz":
            with zipfile.ZipFile(file) as archive, archive.open(f"{name}.npy") as member:
                return _npy(member)
        if scipy.io.matlab.matfile_version(file)[0] == 2:
            raise ValueError("it is in MATLAB's format 7.3; save it with -v7")
        shape, kind = {entry[0]: entry[1:] for entry in scipy.io.whosmat(file)}[name]
        _check_size(shape, 4 if kind == "single" else 8)
        return scipy.io.loadmat(file, variable_names=[name])[name]


def _npy(file: IO[bytes]) -> np.ndarray:
    npy = np.lib.format
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    _check_size(shape, dtype.itemsize)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _check_size(shape: tuple[int, ...], itemsize: int) -> None:
    if math.prod(shape) * itemsize > MAX_ARRAY_BYTES:
        raise ValueError(f"unpacked, it exceeds the limit of {MAX_ARRAY_BYTES >> 30} GiB")

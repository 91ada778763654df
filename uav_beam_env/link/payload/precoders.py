"""The digital precoders in NumPy, for a whole batch, and the check of a user's own.

Each takes the estimate H of the effective channel (B, S, N_RF) and the noise power (B,). It returns
F_BB (B, N_RF, S), whose power is normalised afterwards. `precoding.py` has the compiled forms.
"""

from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError, blamed
from uav_beam_env.config.model import Config

ZF_LOADING = 1e-13
"""Zero-forcing adds this share of the channel's power to the diagonal, lest it be singular."""


def inner_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `left_i^H right_j` for the rows of two batches of matrices, shape (B, i, j).

    A matrix product would do, but its last digit changes with the number of BLAS threads.
    """
    return np.vecdot(left[:, :, None], right[:, None])


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `left @ right` for two batches of matrices, without BLAS, for the same reason."""
    return np.einsum("bij,bjk->bik", left, right)


def rzf(estimate: np.ndarray, noise_power: np.ndarray) -> np.ndarray:
    """Regularised zero-forcing: `F_BB = H^H (H H^H + S sigma^2 I)^-1`."""
    return rzf_of_vectors(estimate.conj(), noise_power).mT


def rzf_of_vectors(channels: np.ndarray, noise_power: np.ndarray) -> np.ndarray:
    """Return each stream's weights (B, S, n) for channels h (B, S, n), where a UE gets `h^H x`."""
    streams = channels.shape[1]
    loading = streams * noise_power[:, None, None] * np.eye(streams)
    return product(np.linalg.inv(inner_products(channels, channels).mT + loading), channels)


def zf(estimate: np.ndarray, noise_power: np.ndarray) -> np.ndarray:
    """Zero-forcing: `F_BB = H^H (H H^H)^-1`."""
    power = (np.abs(estimate) ** 2).sum(axis=(1, 2))
    return rzf(estimate, (ZF_LOADING * power + 1e-100) / estimate.shape[1])


def mrt(estimate: np.ndarray, noise_power: np.ndarray) -> np.ndarray:
    """Maximum-ratio transmission, the matched filter: `F_BB = H^H`."""
    return estimate.conj().mT


PRECODERS = {"rzf": rzf, "zf": zf, "mrt": mrt}


def digital_precoder(config: Config, estimate: np.ndarray, noise_power: np.ndarray) -> np.ndarray:
    """Return the answer of the setting `precoder`. A user's function may change its arguments."""
    if isinstance(config.precoder, str):
        return PRECODERS[config.precoder](estimate, noise_power)
    function = config.precoder.load()
    with blamed(f"The precoder function {config.precoder.name}"):
        return checked_weights(function(estimate, noise_power), estimate.mT.shape)


def checked_weights(answer: Any, *shapes: tuple[int, ...]) -> np.ndarray:
    """Return a user's array or torch tensor as finite complex numbers of one of some shapes."""
    weights = answer.numpy(force=True) if hasattr(answer, "requires_grad") else np.asarray(answer)
    if weights.shape not in shapes or weights.dtype.kind not in "iufc":
        given = f"the shape {weights.shape}" if weights.ndim else f"{answer!r:.60}"
        raise InputError(f"it must return numbers of the shape {shapes[0]}; got {given}.")
    if not np.isfinite(np.vdot(weights := weights.astype(complex, copy=False), weights)):
        raise InputError("it returned a number that is not finite, or whose square is not.")
    return weights

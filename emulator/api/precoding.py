"""`precode`: the beams of `mu-mimo`, for a user's own scheduler."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emulator.engine.interrupts import deferred_interrupts
from nodes.allocators.mu_mimo.beams import REGULARISATION_FACTORS
from nodes.allocators.mu_mimo.precoders import precoders_for
from protocols.arrays import Flags, Floats, Precoders
from scenarios.errors import InputError, shown, suggest


@deferred_interrupts()
def precode(
    channel: ArrayLike, method: str = "mmse", *, snr: ArrayLike | None = None, clusters: ArrayLike | None = None
) -> NDArray[np.complex128]:
    """One beam for each of several users who are served at once, by MRT, zero forcing or MMSE.

    With H the matrix `[user, antenna]`, the beams are the columns of H^H for MRT, of H^H (H H^H)^-1 for ZF, and of
    (I + H^H diag(snr) H)^-1 H^H for MMSE, each scaled to unit norm.

    With more users than antennas, no beam can null all the others. ZF then scales each row of H to unit norm, and takes
    the columns of that matrix's pseudo-inverse. So every user counts the same, however strong its channel is. These
    beams differ from those of the pseudo-inverse of H itself, which MMSE approaches at a high `snr`.

    Args:
        channel: [..., user, antenna] Complex amplitudes, such as `request.channel[users].swapaxes(0, 1)`.
        method: "mrt", "zf" or "mmse".
        snr: MMSE needs it: a layer's transmit power divided by the noise power, in which you may count other
            interference. One number, or [..., user].
        clusters: [user, rrh] True where the RRH serves the user. A beam then leaves from those RRHs alone, and avoids
            only the users who share one of them. Unset: all antennas serve all users.

    Returns:
        [..., user, antenna] The weights, as `Allocation.precoder` takes them. They are 0 for a user with no path.

    Raises:
        InputError: An argument will not do.
    """
    amplitudes = _amplitudes(channel)
    users, antennas = amplitudes.shape[-2:]
    regularisation = _regularisation(method, snr, amplitudes.shape[:-1])
    serves = np.ones((users, 1), np.bool_) if clusters is None else _clusters(clusters, users, antennas)
    rrhs = serves.shape[1]
    if amplitudes.size == 0:
        return amplitudes
    by_rrh = amplitudes.reshape(-1, users, rrhs, antennas // rrhs)
    return precoders_for(by_rrh, regularisation.reshape(-1, users), serves).reshape(amplitudes.shape)


def _amplitudes(channel: ArrayLike) -> Precoders:
    given = _array(channel, "channel", "iufc", "complex amplitudes")
    if given.ndim < 2:
        raise InputError(f"channel has shape {given.shape}; its last two axes must be [user, antenna]")
    if not np.isfinite(given).all():
        index = np.argwhere(~np.isfinite(given))[0].tolist()
        raise InputError(f"channel{index} is {given[tuple(index)]}; it must be finite")
    return np.array(given, np.complex128, order="C")


def _regularisation(method: str, snr: ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    name = str(method).strip().lower()
    if name not in REGULARISATION_FACTORS:
        raise InputError(f"method is {shown(method)}; {suggest(name, REGULARISATION_FACTORS)}")
    if name != "mmse":
        return np.full(shape, REGULARISATION_FACTORS[name])
    if snr is None:
        raise InputError("MMSE needs snr: a layer's transmit power divided by the noise power")
    given = _array(snr, "snr", "iuf", "real numbers")
    if not (given > 0).all():
        raise InputError(f"snr holds {given[~(given > 0)].flat[0]}; it is linear, not in dB, and must be above 0")
    try:
        return np.array(np.broadcast_to(1 / given, shape), np.float64, order="C")
    except ValueError:
        raise InputError(f"snr has shape {given.shape}; give one number, or the shape {shape}") from None


def _clusters(clusters: ArrayLike, users: int, antennas: int) -> Flags:
    given = _array(clusters, "clusters", "biuf", "True or False")
    if given.ndim != 2 or len(given) != users or given.shape[1] == 0 or antennas % given.shape[1]:
        raise InputError(
            f"clusters has shape {given.shape}; it must be [user, rrh], for {users} users "
            f"and RRHs that share the {antennas} antennas evenly"
        )
    if not np.isin(given, (0, 1)).all():
        raise InputError("clusters holds other values than True and False; mark each RRH that serves a user with True")
    return np.array(given, np.bool_, order="C")


def _array(given: ArrayLike, name: str, kinds: str, meaning: str) -> NDArray[Any]:
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; it must be a regular array") from None
    if values.dtype.kind not in kinds:
        raise InputError(f"{name} holds {values.dtype.name} values; it must hold {meaning}")
    return values

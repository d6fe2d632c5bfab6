"""`allocate` and `receive`: one TTI on gains of your own, with no run around it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emulator.engine.interrupts import deferred_interrupts
from emulator.engine.scheduling.supervisor import Validated, built_in
from emulator.world.world import cell_of
from nodes.air import true_beams
from nodes.bbu.validation import validated
from nodes.runtime.gains import power_gains
from nodes.ue.receiver import Receiver, decode
from nodes.ue.reception import Reception
from protocols.allocation import LAYERS, MAX_LAYERS, Allocation
from protocols.arrays import Amplitudes, Floats
from protocols.errors import ProtocolError
from protocols.request import Request, Scheduler
from scenarios.errors import InputError
from scenarios.keys import allow_only
from scenarios.loader import load_scenario
from scenarios.schema import Scenario


@deferred_interrupts()
def allocate(
    gains: ArrayLike,
    rates_bps: ArrayLike,
    allocator: str = "srrh-lpo",
    bandwidth_hz: float = 10e6,
    noise_psd_w_hz: float = 4e-21,
    receiver: str = "shannon",
    *,
    layers: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Allocation:
    """Run a built-in allocator on one TTI, with a channel that you give and that it knows exactly.

    Args:
        gains: [user, subcarrier, rrh] Linear power gains, or complex amplitudes. An allocator that precodes needs
            amplitudes, which may have a fourth axis for the antennas of each RRH.
        rates_bps: The users' demands: one number, or one per user.
        allocator: The name of a built-in allocator.
        bandwidth_hz: The width of all subcarriers together.
        noise_psd_w_hz: The noise power spectral density.
        receiver: The receiver model that `joint` plans for, "shannon" or "paper".
        layers: The most users on one subcarrier. By default 2, or as many as the allocator needs.
        settings: Scenario keys that start with `allocator.` or `receiver.`, and `cell.max_power_w`.

    Returns:
        The `Allocation`. If a demand cannot be met, its `user_rates_bps` is less than that demand.

    Raises:
        InputError: An argument is not valid.
    """
    gains, channel = _channel(gains)
    scenario = _scenario(
        gains,
        channel,
        bandwidth_hz,
        noise_psd_w_hz,
        receiver,
        {"allocator.name": allocator, "cell.layers": layers, **(settings or {})},
    )
    demands_bps = _non_negative(rates_bps, "rates_bps", "")
    if demands_bps.shape not in ((), (len(gains),)):
        raise InputError(
            f"rates_bps has shape {demands_bps.shape}; give one number, or one for each of {len(gains)} users"
        )
    cell = cell_of(scenario)
    request = Request.snapshot(cell, gains, np.full(cell.users, demands_bps))
    request.channel = channel
    return built_in(scenario)(request)


def make_allocator(name: str = "srrh-lpo", settings: Mapping[str, Any] | None = None) -> Scheduler:
    """A built-in allocator as a function from `Request` to `Allocation`, which your own scheduler can call.

    Make a new one for each run, since some allocators keep state between TTIs. `settings` takes the scenario keys
    that start with `allocator.`.

    Raises:
        InputError: The name or a setting is not valid.
    """
    allow_only(settings or {}, ("allocator.",), "has no effect on an allocator")
    return _Interruptible(load_scenario(Scenario(), {"allocator.name": name, **(settings or {})}).allocator)


class _Interruptible(Validated):
    """An allocator that holds back Ctrl-C itself, since the user may call it outside any run."""

    def __call__(self, request: Request) -> Allocation:
        with deferred_interrupts():
            return super().__call__(request)


@deferred_interrupts()
def receive(
    gains: ArrayLike,
    allocation: Allocation,
    bandwidth_hz: float = 10e6,
    noise_psd_w_hz: float = 4e-21,
    receiver: str = "shannon",
    *,
    settings: Mapping[str, Any] | None = None,
) -> Reception:
    """Decode an allocation over the true channel `gains`, and return the `Reception`.

    The other arguments are those of `allocate`. If the allocation has a precoder, `gains` must be the complex
    amplitudes, [user, subcarrier, rrh, antenna].

    Raises:
        InputError: An argument is not valid, or the allocation does not fit the shape of `gains`.
    """
    gains, channel = _channel(gains)
    shape: tuple[int, ...] = getattr(getattr(allocation, "user", None), "shape", ())
    layers = {"cell.layers": min(max(shape[1], LAYERS), MAX_LAYERS)} if len(shape) == 2 else {}
    cell = cell_of(_scenario(gains, channel, bandwidth_hz, noise_psd_w_hz, receiver, {**layers, **(settings or {})}))
    try:
        on_air = validated(allocation, cell)
    except ProtocolError as error:
        raise InputError(f"allocation: {error}") from None
    if on_air.precoder is None:
        return decode(gains, on_air, cell)
    if channel is None:
        raise InputError("the allocation has a precoder, but gains is real; give the complex amplitudes")
    return Receiver(cell).decode(true_beams(cell, channel, gains, on_air, None), on_air)


def _scenario(
    gains: Floats,
    channel: Amplitudes | None,
    bandwidth_hz: float,
    noise_psd_w_hz: float,
    receiver: str,
    settings: Mapping[str, Any],
) -> Scenario:
    allow_only(settings, ("allocator.", "receiver.", "cell.max_power_w", "cell.layers"), "has no effect on one TTI")
    sizes = dict(zip(("users.count", "cell.subcarriers", "cell.rrhs"), gains.shape, strict=True))
    sizes["cell.antennas"] = 1 if channel is None else channel.shape[2] // gains.shape[2]
    band = {"cell.bandwidth_hz": bandwidth_hz, "cell.noise_psd_w_hz": noise_psd_w_hz, "receiver.model": receiver}
    return load_scenario(Scenario(), {**sizes, **band, **settings})


def _channel(given: ArrayLike) -> tuple[Floats, Amplitudes | None]:
    """The gains of each RRH's first antenna and, if `given` is complex, the amplitudes [user, subcarrier, antenna]."""
    if not (isinstance(given, np.ndarray) and given.dtype.kind == "c"):
        return _gains(given), None
    if given.ndim not in (3, 4) or not given.size:
        raise InputError(
            f"gains has shape {given.shape}; complex amplitudes must be [user, subcarrier, rrh], or "
            "[user, subcarrier, rrh, antenna], none of them 0"
        )
    with np.errstate(over="ignore"):
        channel = np.array(given.reshape(*given.shape[:2], -1), np.complex64, order="C")
    _non_negative(np.abs(channel).reshape(given.shape), "gains", " in magnitude")
    gains, _ = power_gains(channel, channel.shape[2] // given.shape[2])
    return gains, channel


def _gains(given: ArrayLike) -> Floats:
    gains = _non_negative(given, "gains", ": linear power gain, abs(h) ** 2 or 10 ** (dB / 10)")
    if gains.ndim != 3 or not gains.size:
        raise InputError(f"gains has shape {gains.shape}; it must be [user, subcarrier, rrh], none of them 0")
    return gains


def _non_negative(given: ArrayLike, name: str, meaning: str) -> Floats:
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; it must be a regular array") from None
    if values.dtype.kind not in "iuf":
        raise InputError(f"{name} holds {values.dtype.name} values; it must hold real numbers{meaning}")
    is_valid = np.isfinite(values) & (values >= 0)
    if not is_valid.all():
        index = np.argwhere(~is_valid)[0].tolist()
        raise InputError(f"{name}{index or ''} is {values[tuple(index)]}; it must be finite and 0 or more{meaning}")
    return np.array(values, np.float64, order="C")

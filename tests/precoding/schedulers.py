"""Plain precoding schedulers, as a user would write them."""

import numpy as np

from emulator import Allocation


def serve_all(request, beams, power_w=1.0):
    """Every user on every subcarrier, by `beams[subcarrier, user, antenna]`."""
    cell = request.cell
    allocation = Allocation.empty(cell.subcarriers, cell.layers, cell.all_antennas)
    norms = np.linalg.norm(beams, axis=2, keepdims=True)
    allocation.user[:, : cell.users] = np.arange(cell.users)
    allocation.rrh[:, : cell.users] = 0
    allocation.power_w[:, : cell.users] = power_w
    allocation.rate_bps[:, : cell.users] = 1e3
    allocation.precoder[:, : cell.users] = beams / np.where(norms > 0, norms, 1)
    return allocation


def mrt(request, power_w=1.0):
    return serve_all(request, request.channel.conj().swapaxes(0, 1), power_w)


def zero_forcing(request, power_w=1.0):
    channel = request.channel.swapaxes(0, 1).astype(complex)
    return serve_all(request, np.linalg.pinv(channel).swapaxes(1, 2), power_w)


def strongest_four(request):
    """Zero forcing to four users who take turns, within every RRH's cap. Retransmissions get fresh beams."""
    cell = request.cell
    allocation = Allocation.empty(cell.subcarriers, cell.layers, cell.all_antennas)
    is_known = request.channel.any(axis=(1, 2))
    turn = np.roll(np.flatnonzero(is_known & (request.rates_bps > 0)), -4 * request.tti)
    for n in range(cell.subcarriers):
        again = [] if request.harq_prbs is None else np.flatnonzero(request.harq_prbs[:, n] & is_known)
        users = list(dict.fromkeys([*again, *turn]))[: min(4, cell.layers)]
        beams = np.linalg.pinv(request.channel[users, n].astype(complex)).T
        gains = 1 / (np.abs(beams) ** 2).sum(axis=1)
        power_w = min(cell.max_power_w) / cell.subcarriers / 4
        sinr = np.minimum(power_w * gains / cell.noise_w, 100) / 10 ** (request.margin_db[users] / 10)
        layers = slice(len(users))
        allocation.user[n, layers] = users
        allocation.rrh[n, layers] = request.serving_rrh[users]
        allocation.power_w[n, layers] = power_w
        allocation.rate_bps[n, layers] = cell.subcarrier_hz * np.log2(1 + sinr / 2)
        allocation.precoder[n, layers] = beams * np.sqrt(gains)[:, None]
    return allocation


if __name__ == "__main__":
    from protocols import serve

    serve(strongest_four)

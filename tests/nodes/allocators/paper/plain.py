"""The paper's methods, written plainly and slowly, to hold the compiled ones against.

No update formula is used: every waterline is worked out afresh, and every optimal power is searched for.
Gains are over the noise power, and rates are in nats.
"""

import math

import numpy as np
from scipy.optimize import minimize_scalar


def waterline(gains, nats):
    return math.exp((nats - sum(map(math.log, gains))) / len(gains))


def poured_w(gains, nats):
    """The sum of the waterfilling powers, negative ones included."""
    return len(gains) * waterline(gains, nats) - sum(1 / gain for gain in gains) if gains else 0.0


def is_wet(gains, nats):
    return not gains or waterline(gains, nats) * min(gains) > 1


def cheapest_w(cost):
    search = minimize_scalar(lambda x: cost(math.exp(x)), bounds=(-25, 15), method="bounded", options={"xatol": 1e-9})
    return math.exp(search.x)


class Plain:
    def __init__(self, request, alpha, mu, rho_w, rrhs=None):
        self.g = request.gains[:, :, :rrhs] / request.cell.noise_w
        self.alpha = alpha
        self.mu = mu
        self.rho_w = rho_w
        self.users, self.subcarriers, self.rrhs = map(range, self.g.shape)
        self.nats = list(request.rates_bps * math.log(2) / request.cell.subcarrier_hz)  # left to waterfill
        self.sole = [{} for _ in self.users]  # subcarrier: RRH
        self.fixed_w = [0.0 for _ in self.users]
        self.layers = {}  # subcarrier: [(user, RRH), ...]
        self.assign_orthogonally()

    def gains(self, k, without=None):
        return [self.g[k, n, r] for n, r in self.sole[k].items() if n != without]

    def power_w(self, k):
        return self.fixed_w[k] + poured_w(self.gains(k), self.nats[k])

    def best_free(self, k):
        free = [(self.g[k, n, r], n, r) for n in self.subcarriers if n not in self.layers for r in self.rrhs]
        return max(free, default=None)

    def take(self, k, n, r):
        self.sole[k][n] = r
        self.layers.setdefault(n, []).append((k, r))

    def while_anyone_saves(self, step):
        active = set(self.users)
        while active:
            k = max(active, key=self.power_w)
            if not (self.sole[k] and step(k)):
                active.remove(k)

    def join_if_it_saves(self, k, links):
        for gain, n, r in sorted(links, reverse=True):
            wider = [*self.gains(k), gain]
            saving_w = poured_w(self.gains(k), self.nats[k]) - poured_w(wider, self.nats[k])
            if is_wet(wider, self.nats[k]) and saving_w > self.rho_w:
                self.take(k, n, r)
                return True
        return False

    def assign_orthogonally(self):
        while waiting := [k for k in self.users if not self.sole[k]]:
            k = min(waiting, key=self.best_free)
            self.take(k, *self.best_free(k)[1:])
        self.while_anyone_saves(lambda k: self.best_free(k) and self.join_if_it_saves(k, [self.best_free(k)]))

    def joinable(self, k):
        return [(n, *on[0]) for n, on in self.layers.items() if len(on) == 1 and on[0][0] != k]

    def sole_w(self, k, n):
        return waterline(self.gains(k), self.nats[k]) - 1 / self.g[k, n, self.sole[k][n]]

    def outcome(self, k2, n, r2, p1, p2):
        """The change in power, whether no power turns negative, and the two rates."""
        k1, r1 = self.layers[n][0]
        g22 = self.g[k2, n, r2]
        nats = math.log1p(p1 * self.g[k1, n, r1]), math.log1p(p2 * g22 / (1 + (r1 == r2) * p1 * g22))
        left = [(self.gains(k, n), self.nats[k] - rate) for k, rate in zip((k1, k2), nats, strict=True)]
        before_w = sum(poured_w(self.gains(k), self.nats[k]) for k in (k1, k2))
        change_w = p1 + p2 + sum(poured_w(*rest) for rest in left) - before_w
        return change_w, all(is_wet(*rest) for rest in left), nats

    def change_w(self, k2, n, r2, p1, p2):
        change_w, wet, _ = self.outcome(k2, n, r2, p1, p2)
        k1, r1 = self.layers[n][0]
        (g11, g12) = self.g[k1, n, [r1, r2]]
        (g21, g22) = self.g[k2, n, [r1, r2]]
        first_can = p2 * g12 / (p1 * g11 + 1) >= p2 * g22 / (p1 * g21 + 1)
        second_can = p1 * g21 / (p2 * g22 + 1) >= p1 * g11 / (p2 * g12 + 1)
        return change_w if wet and first_can and (second_can or r1 == r2) else math.inf

    def pair(self, offers, improve=lambda *offer: offer):
        def step(k):
            best = min(offers(k), key=lambda offer: self.change_w(*offer), default=None)
            if best is None or self.change_w(*best) >= -self.rho_w:
                return False
            _, n, r2, *powers_w = best = min(best, improve(*best), key=lambda offer: self.change_w(*offer))
            k1 = self.layers[n][0][0]
            for user, power_w, nats in zip((k1, k), powers_w, self.outcome(*best)[2], strict=True):
                self.fixed_w[user] += power_w
                self.nats[user] -= nats
            del self.sole[k1][n]
            self.layers[n].append((k, r2))
            return True

        self.while_anyone_saves(step)

    def best_second_w(self, k, n, r, p1):
        return cheapest_w(lambda p2: self.outcome(k, n, r, p1, p2)[0])

    def fractional(self, k):
        for n, k1, r in self.joinable(k):
            if self.g[k, n, r] < self.g[k1, n, r]:
                p1 = self.sole_w(k1, n)
                yield k, n, r, p1, p1 * (self.g[k1, n, r] / self.g[k, n, r]) ** self.alpha

    def locally_optimal(self, k):
        for _, n, r, p1, _ in self.fractional(k):
            p2 = self.best_second_w(k, n, r, p1)
            yield k, n, r, p1, p2 if p2 >= p1 else (1 + self.mu) * p1

    def window(self, k, n, r2, mu):
        k1, r1 = self.layers[n][0]
        return (1 + mu) * self.g[k1, n, r1] / self.g[k1, n, r2], (1 - mu) * self.g[k, n, r1] / self.g[k, n, r2]

    def mutual_links(self, k, mu):
        level_w = waterline(self.gains(k), self.nats[k])
        for n, _, r1 in self.joinable(k):
            for r in self.rrhs:
                low, high = self.window(k, n, r, mu)
                if r != r1 and low <= high and self.g[k, n, r] * level_w > 1:
                    yield self.g[k, n, r], n, r

    def direct(self, k):
        for _, n, r in self.mutual_links(k, self.mu):
            p1 = self.sole_w(self.layers[n][0][0], n)
            yield (k, n, r, p1, p1 * np.clip(self.best_second_w(k, n, r, p1) / p1, *self.window(k, n, r, self.mu)))

    def adjusted(self, k, n, r, p1, p2):
        low, high = self.window(k, n, r, self.mu)
        if len(self.sole[self.layers[n][0][0]]) > 1 and not low * (1 + 1e-12) < p2 / p1 < high * (1 - 1e-12):
            ratio = p2 / p1
            p1 = cheapest_w(lambda p: self.outcome(k, n, r, p, ratio * p)[0])
            p2 = ratio * p1
        return k, n, r, p1, p2


def plain_allocation(name, request, alpha, mu, rho_w):
    """{subcarrier: [(user, RRH), ...]} and the total power."""
    cell = Plain(request, alpha, mu, rho_w, rrhs=1 if name.endswith("-cas") else None)
    if name in ("noma-cas", "srrh"):
        cell.pair(cell.fractional)
    if name == "mutsic-uc":
        cell.while_anyone_saves(lambda k: cell.join_if_it_saves(k, cell.mutual_links(k, 0)))
    if name == "mutsic-dpa":
        cell.pair(cell.direct)
    if name == "mutsic-opad":
        cell.pair(lambda k: (cell.adjusted(*offer) for offer in cell.direct(k)))
    if name in ("mutsic-sopad", "mut-sing-sic"):
        cell.pair(cell.direct, cell.adjusted)
    if name in ("srrh-lpo", "mut-sing-sic"):
        cell.pair(cell.locally_optimal)
    return cell.layers, sum(map(cell.power_w, cell.users))

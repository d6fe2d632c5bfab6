"""`coherent` on one subcarrier whose noise power is 1, as in the textbooks."""

import numpy as np

from emulator import allocate, receive

LINEAR = {"allocator.sharing": ["reuse"]}
BAND = {"bandwidth_hz": 1e6, "noise_psd_w_hz": 1e-6}


def least_power(h, sinr, settings):
    """For h[user, rrh, antenna]. It is infinite if a user does not decode its whole rate."""
    rates_bps = BAND["bandwidth_hz"] * np.log2(1 + np.asarray(sinr))
    allocation = allocate(h[:, None], rates_bps, "coherent", **BAND, settings=settings)
    is_met = np.allclose(receive(h[:, None], allocation, **BAND).user_rates_bps, rates_bps, rtol=1e-9)
    return allocation.total_power_w if is_met else np.inf

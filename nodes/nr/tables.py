"""The tables of 3GPP TS 38.214 and TS 38.101, and EESM's betas."""

from typing import NamedTuple

from scenarios.errors import InputError

MAX_PRBS = 275


class Mcs(NamedTuple):
    """A modulation and coding scheme."""

    modulation_order: int  # coded bits a resource element
    code_rate: float
    efficiency: float  # information bits a resource element


def _schemes(rates_x1024: dict[int, tuple[float, ...]]) -> tuple[Mcs, ...]:
    """A table's rows, from the code rates of each modulation order."""
    return tuple(Mcs(order, rate / 1024, order * rate / 1024) for order, rates in rates_x1024.items() for rate in rates)


# fmt: off
# TS 38.214 tables 5.1.3.1-1 to -3, by MCS index.
MCS = {
    1: _schemes({
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    }),
    2: _schemes({
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    }),
    3: _schemes({
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    }),
}

# TS 38.214 tables 5.2.2.1-2 and -3, from CQI 1: CQI 0 means out of range.
CQI = {
    1: _schemes({2: (78, 120, 193, 308, 449, 602), 4: (378, 490, 616), 6: (466, 567, 666, 772, 873, 948)}),
    2: _schemes({2: (78, 193, 449), 4: (378, 490, 616), 6: (466, 567, 666, 772, 873), 8: (711, 797, 885, 948)}),
}

# Linear, by MCS index. From Sionna 2.2.0 (copyright NVIDIA, Apache-2.0); 5G-LENA has the same values.
EESM_BETA = {
    1: (
        1.6, 1.61, 1.63, 1.65, 1.67, 1.7, 1.73, 1.76, 1.79, 1.82, 3.97, 4.27, 4.71, 5.16, 5.66, 6.16, 6.5, 9.95,
        10.97, 12.92, 14.96, 17.06, 19.33, 21.85, 24.51, 27.14, 29.94, 32.05, 34.28,
    ),
    2: (
        1.6, 1.63, 1.67, 1.73, 1.79, 4.27, 4.71, 5.16, 5.66, 6.16, 6.5, 10.97, 12.92, 14.96, 17.06, 19.33, 21.85,
        24.51, 27.14, 29.94, 56.48, 65.0, 78.58, 92.48, 106.27, 118.74, 126.36, 132.54,
    ),
}

# TS 38.214 table 5.1.3.2-1.
SMALL_BLOCK_BITS = (
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184, 192, 208, 224,
    240, 256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528, 552, 576, 608, 640, 672, 704,
    736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544,
    1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792,
    2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)

# TS 38.101-1 and -2, table 5.3.2-1, by frequency range, spacing in Hz and bandwidth in MHz.
_PRBS = {
    "FR1": {
        15_000: {
            5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242, 50: 270,
        },
        30_000: {
            5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133, 60: 162, 70: 189,
            80: 217, 90: 245, 100: 273,
        },
        60_000: {
            10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65, 60: 79, 70: 93, 80: 107, 90: 121,
            100: 135,
        },
    },
    "FR2": {
        60_000: {50: 66, 100: 132, 200: 264},
        120_000: {50: 32, 100: 66, 200: 132, 400: 264},
    },
}
# fmt: on

# TS 38.101-1, table 5.1-1.
FREQUENCY_RANGES_HZ = {"FR1": (410e6, 7.125e9), "FR2": (24.25e9, 71e9)}


def prbs_by_range(bandwidth_hz: float, spacing_hz: float) -> dict[str, int]:
    """The PRBs of a carrier, without its guard bands, in each frequency range that has such a carrier.

    Raises:
        InputError: Neither range has it.
    """
    carriers = {name: by_spacing[int(spacing_hz)] for name, by_spacing in _PRBS.items() if spacing_hz in by_spacing}
    if not carriers:
        spacings = ", ".join(map(str, _PRBS["FR1"] | _PRBS["FR2"]))
        raise InputError(f"nr.subcarrier_spacing_hz is {spacing_hz:g}; it must be one of {spacings}")
    found = {
        name: prbs
        for name, by_bandwidth in carriers.items()
        for megahertz, prbs in by_bandwidth.items()
        if abs(bandwidth_hz - megahertz * 1e6) < 1
    }
    if not found:
        bandwidths = ", ".join(f"{megahertz}e6" for megahertz in sorted(set().union(*carriers.values())))
        raise InputError(
            f"cell.bandwidth_hz is {bandwidth_hz / 1e6:.12g}e6, and NR has no such carrier at "
            f"nr.subcarrier_spacing_hz = {spacing_hz:g}; it must be one of {bandwidths}"
        )
    return found


def prb_count(bandwidth_hz: float, spacing_hz: float, carrier_hz: float = 0.0) -> int:
    """The PRBs of a carrier. Where both ranges have it, FR2's count holds from 24.25 GHz, and FR1's below."""
    prbs = prbs_by_range(bandwidth_hz, spacing_hz)
    if "FR2" in prbs and ("FR1" not in prbs or carrier_hz >= FREQUENCY_RANGES_HZ["FR2"][0]):
        return prbs["FR2"]
    return prbs["FR1"]


def rbg_prbs(prbs: int) -> int:
    """The PRBs of a resource block group: TS 38.214 table 5.1.2.2.1-1, first configuration."""
    return 2 if prbs <= 36 else 4 if prbs <= 72 else 8 if prbs <= 144 else 16


def subband_prbs(prbs: int) -> int:
    """The PRBs of a CSI sub-band: the smaller size of TS 38.214 table 5.2.1.4-2.

    The standard has no sub-bands under 24 PRBs. There, its least size is kept.
    """
    return 4 if prbs <= 72 else 8 if prbs <= 144 else 16

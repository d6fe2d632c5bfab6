"""The table of docs/nr.md: what is left of NOMA's saving, and of joint's, as each realism is switched on.

python -m tools.realism
"""

from emulator import compare

ALLOCATORS = ("oma-das", "srrh-lpo", "joint")
SEEDS = 10
TTIS = 500
IDEALISED = {
    "link.model": "shannon",
    "link.target_error_rate": None,
    "receiver.noise_figure_db": 0,
    "receiver.estimation_snr_db": None,
    "csi.report": "amplitudes",
    "csi.snr_db": None,
    "csi.period_ttis": 1,
    "fronthaul.latency_s": 0,
}
# Each step keeps those before it. After "Delay", the scenario is the bundled `nr`.
STEPS = {
    "The paper's cell at 12 Mbit/s a user": {"users.rate_bps": 12e6, "cell.max_power_w": None},
    "At 1 Mbit/s, which NR can carry": {"users.rate_bps": 1e6, "cell.max_power_w": 20},
    "Noise figure of 9 dB": {"receiver.noise_figure_db": 9},
    "Finite MCS, blocks, RBGs and HARQ": {"link.model": "nr", "link.target_error_rate": 0.1},
    "Estimation error at 25 dB": {"receiver.estimation_snr_db": 25, "csi.snr_db": 25},
    "CQI": {"csi.report": "cqi"},
    "Delay: reports every 5 ms, 1 ms of fronthaul (`nr`)": {"csi.period_ttis": 5, "fronthaul.latency_s": 1e-3},
    "`nr`, but scheduled PRB by PRB": {"nr.rbg_prbs": 1},
}


def saving(means: dict[str, float]) -> str:
    mean, high, low = (100 * (1 - means[f"power_ratio{end}"]) for end in ("", "_low", "_high"))
    return f"{mean:z.0f} % ({low:z.0f} to {high:z.0f})"


def main() -> None:
    print("| Switched on | `oma-das` | `srrh-lpo` saves | `joint` saves | Least delivered |")
    print("| --- | ---: | ---: | ---: | ---: |")
    settings = dict(IDEALISED)
    for name, changes in STEPS.items():
        settings |= changes
        oma, *others = rows = compare(
            "nr", allocators=list(ALLOCATORS), seeds=SEEDS, ttis=TTIS, settings=settings
        ).means
        delivered = min(row["delivered_share"] for row in rows)
        savings = " | ".join(map(saving, others))
        print(f"| {name} | {1e3 * oma['mean_power_w']:,.1f} mW | {savings} | {100 * delivered:.1f} % |", flush=True)


if __name__ == "__main__":
    main()

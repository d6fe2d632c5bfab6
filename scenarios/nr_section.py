"""The `[nr]` table of a scenario."""

from typing import Literal

from scenarios.section import Section, setting


class NrSettings(Section):
    """The 5G NR link. These keys apply if link.model is "nr"."""

    subcarrier_spacing_hz: Literal[15_000, 30_000, 60_000, 120_000] = setting(
        15_000,
        "Subcarrier spacing. It sets the slot length and, with cell.bandwidth_hz, the number of physical resource "
        "blocks (PRBs).",
    )
    control_symbols: int = setting(2, "How many of a slot's 14 OFDM symbols carry no data.", ge=0, le=10)
    dmrs_re: int = setting(
        12, "Resource elements taken by the demodulation reference signal (DMRS), per PRB and slot.", ge=0, le=36
    )
    rbg_prbs: int | None = setting(
        None,
        "Size of a resource block group (RBG), the unit that built-in allocators schedule. Unset: configuration 1 of "
        "TS 38.214.",
        ge=1,
        le=275,
    )
    mcs_table: Literal[1, 2] = setting(
        1, "The table of modulation and coding schemes (MCS): 1 goes up to 64QAM, and 2 up to 256QAM."
    )
    implementation_loss_db: float = setting(
        0.0, "Extra SINR that a receiver needs, compared with an ideal LDPC receiver.", ge=0, le=30
    )
    harq_processes: int = setting(
        16, "Number of HARQ processes per user. One process holds a user's transport blocks of one slot.", ge=1, le=32
    )
    ack_delay_slots: int = setting(4, "Slots from a transport block until the UE sends its ACK or NACK.", ge=1, le=32)
    max_attempts: int = setting(
        4,
        "The most HARQ transmissions of one transport block. After that, its bits go back to the queue if "
        "traffic.max_retransmissions allows it.",
        ge=1,
        le=8,
    )
    combining: Literal["chase", "incremental"] = setting(
        "chase", "HARQ soft combining: Chase combining, or incremental redundancy."
    )

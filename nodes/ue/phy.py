"""The UEs' physical layer. Measuring and decoding are the same sum for every UE, so all are done at once."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from nodes.air import Air
from nodes.fronthaul.csi_codec import CsiCodec
from nodes.nr.cqi import CqiCodec
from nodes.runtime.compiled import compiled, compiled_phase
from nodes.runtime.counters import Counters
from nodes.ue.attachment import Attachment
from nodes.ue.block_receiver import BlockReceiver, SoftBuffers
from nodes.ue.estimation import EstimationNoise
from nodes.ue.receiver import Receiver, Reception
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Amplitudes, Bytes, Flags, Ints
from protocols.feedback import DECODED, HEAD_BYTES, HEARD, blank_feedback
from protocols.nr import AGE, ATTEMPT, FIRST_PRB, MCS, PROCESS, Blocks
from protocols.request import Cell
from scenarios.schema import Scenario


class UePhy:
    """Attributes go by user, and a UE reads its own entry alone.

    Attributes:
        serving_rrh: The RRH that it is attached to, or -1.
        has_report: Whether a CSI report is due: in the user's turn, or as it attaches.
        reports: That report, written anew in the same place.
        has_feedback: Whether the user was sent any layer in the TTI whose acknowledgement is due.
        feedback: Its row of feedback on that (see `protocols.feedback`), likewise.
    """

    def __init__(
        self,
        cell: Cell,
        scenario: Scenario,
        codec: CsiCodec | CqiCodec,
        ack_ttis: int,
        user_streams: Sequence[int],
    ) -> None:
        self._cell = cell
        self._codec = codec
        snr_db = scenario.csi.snr_db
        seed = scenario.run.seed
        period = scenario.csi.period_ttis
        self._noise = 0.0 if snr_db is None else 10 ** (-snr_db / 10)
        self._estimation = EstimationNoise(seed, user_streams)
        self.attachment = Attachment(cell, scenario)
        self._users = np.arange(cell.users)
        self._every_rrh = np.tile(np.arange(cell.rrhs), (cell.users, 1))
        self._period_ttis, self._turns = period, -np.array(user_streams) % period  # turns spread the fronthaul's load
        self._rrh_online = [True] * cell.rrhs
        self._is_online = np.ones(cell.rrhs, np.bool_)
        self._receiver = Receiver(cell)
        self._no_rest = np.zeros(1)
        self._nr = (BlockReceiver(cell, seed, user_streams), SoftBuffers(cell)) if cell.nr else None
        self._report_bytes = np.zeros((cell.users, codec.report_bytes), np.uint8)
        self._unsent = deque([(blank_feedback(cell), np.zeros(cell.users, np.bool_)) for _ in range(ack_ttis)])
        self._feedback_bytes = blank_feedback(cell)
        self.serving_rrh: list[int] = []
        self.has_report = [True] * cell.users
        self.reports = [row.data for row in self._report_bytes]
        self.has_feedback = [False] * cell.users
        self.feedback = [row.data for row in self._feedback_bytes]

    def measure(self, tti: int, air: Air, present: Flags, counters: Counters) -> None:
        """Choose an RRH by the pilots, and write the CSI reports that are due."""
        if air.rrh_online != self._rrh_online:
            self._rrh_online = air.rrh_online
            self._is_online = np.array(air.rrh_online)
        has_newcomers = self.attachment.update(tti, air.mean_gains, present, self._is_online, counters)
        self.serving_rrh = self.attachment.serving_rrh.tolist()
        if self._period_ttis == 1:
            self._write_reports(air, slice(None))
            return
        is_due = self._turns == tti % self._period_ttis
        if has_newcomers:
            is_due |= self.attachment.is_new > 0
        self.has_report = is_due.tolist()
        if True in self.has_report:
            self._write_reports(air, is_due.nonzero()[0])

    def receive(self, tti: int, air: Air, counters: Counters) -> tuple[Allocation, Blocks | None, Reception, Bytes]:
        """What is on the air, what the users' receivers make of it, and their feedback on that."""
        (on_air, tags) = air.on_air(counters)
        blocks = None
        if self._nr and tags is not None:
            receiver, soft_buffers = self._nr
            kept_sinr = soft_buffers.kept_sinr(tti, on_air.user, tags)
            reception = receiver.decode(tti, air.gains, on_air, tags, kept_sinr)
            soft_buffers.keep(on_air.user, tags, reception.sinr)
            blocks = Blocks(tags[FIRST_PRB], tags[MCS], tags[ATTEMPT], tags[PROCESS], tags[AGE], kept_sinr)
        else:
            reception = self._receiver.decode(air.gains, on_air)
        feedback, has_heard = self._unsent[0]  # its old content has just been sent
        _write_feedback(on_air.user, reception.decoded, feedback, has_heard)
        self._unsent.rotate(-1)
        self._feedback_bytes[...] = self._unsent[0][0]
        self.has_feedback = self._unsent[0][1].tolist()
        return on_air, blocks, reception, feedback

    def _write_reports(self, air: Air, rows: Ints | slice) -> None:
        users = self._users[rows]
        rrhs = self._every_rrh[rows]
        rest_gain = self._no_rest
        mean_gains = air.mean_gains[rows]
        strength = self.attachment.strength[rows]
        if self._codec.links < self._cell.rrhs:
            rrhs = np.sort(
                np.argsort(-strength * self._is_online, axis=1, kind="stable")[:, : self._codec.links], axis=1
            )
            amplitudes = _gather(air.amplitudes, users, rrhs)
            kept = (self._users[: len(users), None], rrhs)
            all_gain = mean_gains.sum(axis=1)
            mean_gains = mean_gains[kept]
            strength = strength[kept]
            rest_gain = np.maximum(all_gain - mean_gains.sum(axis=1), 0)
        else:
            amplitudes = air.amplitudes[rows]
        if self._noise:
            amplitudes = self._estimation.add(users, amplitudes, mean_gains, self._noise)
        self._codec.encode(users, amplitudes, rrhs, self._noise, rest_gain, strength, self._report_bytes)


@compiled
def _gather(amplitudes: Amplitudes, users: Ints, rrhs: Ints) -> Amplitudes:
    """[report, subcarrier, link] Of each user's `rrhs[report, link]`."""
    kept = np.empty((len(users), amplitudes.shape[1], rrhs.shape[1]), np.complex64)
    for report in range(len(users)):
        own = amplitudes[users[report]]
        for link in range(rrhs.shape[1]):
            rrh = np.uint64(rrhs[report, link])
            for n in range(amplitudes.shape[1]):
                kept[report, n, link] = own[n, rrh]
    return kept


@compiled_phase
def _write_feedback(user: Ints, decoded: Flags, rows: Bytes, has_heard: Flags) -> None:
    """Clear the rows, and mark every layer on the air in its user's."""
    for k in range(len(rows)):
        has_heard[k] = False
        for index in range(HEAD_BYTES, rows.shape[1]):
            rows[k, index] = 0
    for n in range(user.shape[0]):
        for layer in range(user.shape[1]):
            k = user[n, layer]
            if k != NOBODY:
                rows[k, HEAD_BYTES + n // 4] |= (HEARD | DECODED * decoded[n, layer]) << 2 * (n % 4)
                has_heard[k] = True

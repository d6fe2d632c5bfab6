import numpy as np

from emulator import load_scenario
from nodes.runtime.counters import Counters
from nodes.ue.attachment import Attachment
from tests.support import cell_for


def test_each_neighbour_has_its_own_time_to_trigger():
    """With fresh drops, the RSRP is the present gain."""
    scenario = load_scenario("paper", {"handover.time_to_trigger_s": 0.003})
    attachment = Attachment(cell_for(np.ones((1, 1, 3))), scenario)

    def serving_after(*gains_by_tti):
        for gains in gains_by_tti:
            attachment.update(0, np.array([gains], float), np.ones(1, bool), np.ones(3, bool), Counters())
        return attachment.serving_rrh[0]

    assert serving_after([2, 1, 1]) == 0
    assert serving_after(*[[2, 4, 1], [2, 1, 4]] * 5) == 0  # some neighbour is always better, but none for long
    assert serving_after([2, 4, 1], [2, 4, 1], [2, 4, 1], [2, 4, 9]) == 1  # the strongest has only just appeared

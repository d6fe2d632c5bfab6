"""Schedulers that give one weight for each user: in Python, and as a process."""

import sys

import msgpack
import numpy as np
import pytest

from emulator import InputError, RunError, compare, run, weighted
from nodes.allocators.baselines import schedulers
from protocols import serve
from protocols.errors import ProtocolError
from protocols.scheduler import messages
from tests.support import NODE_EXAMPLE, ROOT, SMALL, cell_for, recorded, require_node_packages

SHORT = {"run.warmup_ttis": 0, "run.ttis": 60, "allocator.average_ttis": 30}
FULL = SMALL | SHORT | {"users.traffic": "full-buffer", "cell.max_power_w": 1}


def fingerprint(scenario, settings, **arguments):
    return run(scenario, settings=settings, **arguments).summary["fingerprint"]


def delay_aware(request):
    return (1 + 10 * (request.head_of_line_s / request.delay_budget_s)) / request.mean_sent_bps


@pytest.mark.parametrize("name", ["max-rate", "proportional-fair", "m-lwdf"])
@pytest.mark.parametrize(("scenario", "settings"), [("walk", FULL), ("mixed", SHORT | {"allocator.name": "srrh"})])
def test_a_copy_of_a_built_in_function_gives_its_results_run_after_run(name, scenario, settings):
    own = weighted(getattr(schedulers, name.replace("-", "_")))
    expected = fingerprint(scenario, settings, allocator=name)
    assert [fingerprint(scenario, settings, allocator=own) for _ in range(2)] == [expected] * 2


def test_a_weight_function_sees_the_rate_that_a_lone_user_then_gets():
    seen = []

    def note(request):
        seen.append(request.achievable_bps[0])
        return [1]

    settings = FULL | {"users.count": 1, "run.ttis": 3}
    records = recorded("ideal", 3, settings, allocator=weighted(note)).records
    assert seen == pytest.approx([record.reception.user_rates_bps[0] for record in records])
    assert min(seen) > 0


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, np.nan, 1, 1], r"user_weights\[1\] is nan"),
        ([1, 1, -2, 1], r"user_weights\[2\] is -2.0"),
        ([np.inf, 1, 1, 1], r"user_weights\[0\] is inf"),
        ([1, 1], r"user_weights has shape \[2\]; it must be \[4\]"),
        ([[1], [1, 2], 1, 1], "one number for each user"),
        (None, "user_weights is missing"),
    ],
)
def test_bad_weights_are_invalid_by_name(weights, message):
    with pytest.raises(RunError, match=f"invalid answer at TTI 0: .*{message}"):
        run("walk", settings=FULL, allocator=weighted(lambda _: weights))
    if weights is not None:
        answer = messages.unpack(msgpack.packb({"type": "allocation", "user_weights": weights}))
        with pytest.raises(ProtocolError, match=message):
            messages.read_answer(answer, cell_for(np.ones((4, 8, 3))))


def test_other_mistakes_are_named():
    cell = cell_for(np.ones((4, 8, 3)))
    with pytest.raises(ProtocolError, match="has 16 bytes; it must have 32"):
        messages.read_answer({"user_weights": bytes(16)}, cell)
    with pytest.raises(ProtocolError, match="not both"):
        messages.read_answer({"user_weights": bytes(32), "user": []}, cell)
    with pytest.raises(ValueError, match="wants holds 'gain'; the arrays are gains"):
        serve(delay_aware, "tcp://127.0.0.1:5555", wants=["gain"])
    with pytest.raises(InputError, match="give it a function"):
        weighted([1, 2])


def test_a_process_that_answers_with_weights_equals_the_built_in_scheduler():
    command = [sys.executable, str(ROOT / "tools" / "schedulers" / "fair_weights.py")]
    expected = fingerprint("walk", FULL, allocator="proportional-fair")
    assert fingerprint("walk", FULL, scheduler_command=command) == expected


def test_a_process_gets_only_the_arrays_that_it_wants():
    code = (
        "import protocols\n"
        "def equal(request):\n"
        "    assert request.gains is None and request.mean_sent_bps is None\n"
        "    return request.queued_bits > 0\n"
        "protocols.serve(equal, wants=['queued_bits'])"
    )
    expected = fingerprint("walk", FULL, allocator="max-rate")
    assert fingerprint("walk", FULL, scheduler_command=[sys.executable, "-c", code]) == expected
    request = recorded("ideal", 1, SMALL).records[0].request
    assert set(messages.request_fields(request, {"queued_bits"})) == {"type", "tti", "queued_bits"}


def test_the_node_example_equals_the_same_weights_in_python():
    require_node_packages(NODE_EXAMPLE)
    expected = fingerprint("mixed", SHORT, allocator=weighted(delay_aware))
    assert fingerprint("mixed", SHORT, scheduler_command=["node", str(NODE_EXAMPLE / "weights.js")]) == expected


def test_m_lwdf_loses_under_half_as_much_video_as_proportional_fair():
    allocators = ["proportional-fair", weighted(schedulers.m_lwdf)]
    key = "groups.video.packet_loss_share"
    study = compare("mixed", allocators, seeds=4, ttis=400, workers=1, measures=[key])
    fair, aware = (row[key] for row in study.means)
    assert aware < fair / 2
    assert "Packets lost (video)" in repr(study)

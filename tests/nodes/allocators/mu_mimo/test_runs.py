"""mu-mimo and mu-mimo-noma in whole runs and studies."""

import numpy as np
import pytest

from emulator import InputError, compare, make_allocator, run, weighted
from emulator.studies.plan import plan_comparison
from nodes.allocators.baselines.schedulers import proportional_fair
from protocols.precoders import rrh_shares
from tests.precoding.schedulers import strongest_four
from tests.support import recorded, slow

FULL = {"users.traffic": "full-buffer", "cell.max_power_w": 1}
SHORT = {"run.warmup_ttis": 0}
SMALL_CELL_FREE = SHORT | {"users.count": 8, "csi.pilots": 4, "cell.bandwidth_hz": 5e6}


def test_a_lone_user_gets_the_array_gain():
    """With no fading, N antennas give N times the SNR."""
    settings = FULL | {"users.count": 1, "cell.rrhs": 1, "cell.subcarriers": 2, "channel.profile": "none"}
    one, eight = (recorded("ideal", 1, settings | {"cell.antennas": n}, allocator="mu-mimo")[1][0] for n in (1, 8))
    assert eight.reception.sinr[0, 0] == pytest.approx(8 * one.reception.sinr[0, 0], rel=1e-5)


def test_antennas_and_then_joint_transmission_each_raise_the_rates():
    def mean_rate_bps(name, **keys):
        settings = FULL | {"cell.subcarriers": 8, "cell.antennas": 4} | keys
        summary = run("ideal", ttis=60, allocator=name, settings=settings).summary
        assert summary["layers_failed"] == summary["rrhs_clipped"] == 0
        return summary["geometric_mean_rate_bps"]

    in_beams_bps = mean_rate_bps("mu-mimo")
    assert in_beams_bps > 1.5 * mean_rate_bps("proportional-fair")
    assert mean_rate_bps("mu-mimo", **{"allocator.cluster_rrhs": 4}) > 1.5 * in_beams_bps


def test_clusters_at_a_high_snr_do_not_leave_most_rrhs_silent():
    """The clusters make one group, whose first users have only the noise against them."""
    alone, in_pairs = (
        run("office", ttis=4, allocator="mu-mimo", settings=SHORT | {"allocator.cluster_rrhs": rrhs}).summary
        for rrhs in (1, 2)
    )
    assert in_pairs["delivered_rate_bps"] > 0.9 * alone["delivered_rate_bps"]


@pytest.mark.parametrize(("name", "ttis"), [("mimo", 400), slow("cell-free", 200)])
def test_first_attempts_fail_about_as_often_as_they_should(name, ttis):
    summary = run(name, ttis=ttis, seed=1).summary
    assert summary["block_error_rate"] == pytest.approx(0.1, rel=0.2)
    assert summary["rrhs_clipped"] == 0


@pytest.mark.parametrize("name", ["mu-mimo", "mu-mimo-noma"])
def test_a_retransmission_gets_a_fresh_beam_and_its_user_no_new_data(name):
    inner = make_allocator(name, {"allocator.cluster_rrhs": 4})
    resent_prbs = []

    def schedule(request):
        answer = inner(request)
        for user in np.flatnonzero(request.harq_prbs.any(axis=1)):
            assert ((answer.user == user).any(axis=1) == request.harq_prbs[user]).all()
        resent_prbs.append(request.harq_prbs.sum())
        return answer

    summary = run("cell-free", ttis=25, allocator=schedule, settings=SMALL_CELL_FREE | {"link.margin_db": -3}).summary
    assert sum(resent_prbs) > 100
    assert summary["rrhs_clipped"] == 0


def test_no_beam_leaves_from_an_rrh_that_is_down_or_not_reported():
    settings = SMALL_CELL_FREE | {"csi.strongest_rrhs": 3, "fronthaul.outages": [{"rrh": 5, "start_s": 0.005}]}
    _, records = recorded("cell-free", 20, settings)
    first, *_, last = (rrh_shares(record.allocation.precoder, 16) > 0 for record in records)
    assert first[..., 5].any()
    assert not last[..., 5].any()
    assert last.sum(axis=2).max() == 3


def test_with_cqi_one_rrh_sends_each_layer_and_a_note_says_so():
    result, records = recorded("mimo", 10, SHORT | {"allocator.cluster_rrhs": 3})
    assert np.count_nonzero(rrh_shares(records[-1].allocation.precoder, 4), axis=2).max() == 1
    assert any("no phase between RRHs" in note for note in result.summary["notes"])


@pytest.mark.parametrize("link", ["shannon", "nr"])
def test_a_network_of_arrays_runs_on_both_links(link):
    settings = SHORT | {"cell.rings": 0, "cell.antennas": 8, "cell.bandwidth_hz": 5e6, "link.model": link}
    in_beams, alone = (
        run("uma", ttis=12, allocator=name, settings=settings).summary for name in ("mu-mimo", "proportional-fair")
    )
    assert in_beams["delivered_rate_bps"] > 2 * alone["delivered_rate_bps"]


@pytest.mark.parametrize("name", ["proportional-fair-noma", "mu-mimo", "mu-mimo-noma"])
def test_proportional_fairs_weights_give_the_built_in_allocators_result(name):
    own = {"allocator.precoder": "zf", "allocator.cluster_rrhs": 2} if "mimo" in name else {}
    settings = SHORT | FULL | {"csi.report": "pilots", "cell.antennas": 2}
    built_in = run("nr", ttis=15, allocator=name, settings=settings | own).summary
    by_weights = run("nr", ttis=15, allocator=weighted(proportional_fair, like=name, settings=own), settings=settings)
    assert by_weights.summary["fingerprint"] == built_in["fingerprint"]


def test_weighted_follows_each_runs_scenario_unless_its_settings_overrule_it():
    def fingerprint(allocator, precoder, rrhs):
        settings = SMALL_CELL_FREE | {"allocator.precoder": precoder, "allocator.cluster_rrhs": rrhs}
        return run("cell-free", ttis=6, allocator=allocator, settings=settings).summary["fingerprint"]

    plain = weighted(proportional_fair, like="mu-mimo")
    with_zf = weighted(proportional_fair, like="mu-mimo", settings={"allocator.precoder": "zf"})
    zf, mrt = fingerprint("mu-mimo", "zf", 3), fingerprint("mu-mimo", "mrt", 2)
    assert zf != mrt
    assert fingerprint(plain, "zf", 3) == zf
    assert fingerprint(lambda request: plain(request), "mrt", 2) == mrt
    assert fingerprint(with_zf, "mrt", 3) == zf


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"like": "joint"}, "one of proportional-fair, proportional-fair-noma, mu-mimo, mu-mimo-noma"),
        ({"settings": {"allocator.precoder": "zf"}}, 'like="mu-mimo"'),
        ({"like": "mu-mimo", "settings": {"cell.antennas": 2}}, "what can be set is allocator.precoder"),
        ({"like": "mu-mimo", "settings": {"allocator.precoder": "rzf"}}, "zf"),
    ],
)
def test_weighted_names_a_bad_argument(arguments, words):
    with pytest.raises(InputError, match=words):
        weighted(proportional_fair, **arguments)


@pytest.mark.parametrize(
    ("scenario", "settings", "contestants"),
    [
        ("mimo", {}, ["mu-mimo", "mu-mimo-noma"]),
        ("cell-free", {}, ["mu-mimo", "mu-mimo-noma"]),
        ("uma", {"cell.antennas": 8}, ["proportional-fair", "mu-mimo", "mu-mimo-noma"]),
        ("walk", {"cell.antennas": 2}, ["joint", "coherent"]),
        ("walk", {"allocator.name": "coherent"}, ["joint", "coherent"]),
    ],
)
def test_compare_picks_contestants_that_precode(scenario, settings, contestants):
    assert list(plan_comparison(scenario, settings, None, (), 1).contestants) == contestants


def test_compare_says_who_precoded_and_gives_an_own_scheduler_as_many_layers():
    def notes_and_layers(allocators):
        study = compare("walk", allocators, ttis=3, seeds=1, workers=1, settings={"cell.antennas": 2})
        notes = [note for note in study.notes if "against one antenna" in note]
        return notes, [run["summary"]["layers"] for run in study.runs]

    (note,), layers = notes_and_layers({"fair": "proportional-fair", "beams": "mu-mimo", "mine": strongest_four})
    assert "beams, mine could send a layer from up to 2 antennas on each RRH, while fair sent" in note
    assert layers == [4, 8, 8]
    assert notes_and_layers("mu-mimo,mu-mimo-noma") == ([], [8, 15])

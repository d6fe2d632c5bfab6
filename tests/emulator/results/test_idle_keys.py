"""Keys that have no effect get a note, and the table behind that is true."""

from contextlib import suppress
from functools import cache

import numpy as np
import pytest

from emulator import InputError, coverage, load_scenario, make_allocator, replay, run, sweep
from emulator.results.idle_keys import idle_key_notes, why_idle
from emulator.results.idle_keys.table import CONDITIONS
from emulator.world.build import build_world
from emulator.world.sites import NETWORK_KEYS, is_network
from scenarios import bundled
from scenarios.keys import all_keys
from scenarios.schema import Scenario
from scenarios.section import Section
from tests.support import SMALL

# fmt: off
CHANGES = {
    "cell.carrier_hz": 3e9, "cell.radius_m": 300, "cell.rrh_positions_m": [[0, 0], [90, 0], [0, 90]],
    "cell.rings": 0, "cell.hall_m": [900, 400], "cell.site_distance_m": 350, "cell.height_m": 15, "cell.sectors": 2,
    "cell.tilt_deg": 20, "cell.elements": 3, "cell.users_per_rrh": 2, "cell.nearest_sites": 1, "cell.skip_rows": 3,
    "users.positions_m": [[60, 70]], "users.speed_kmh": 90, "users.traffic": "poisson", "users.rate_bps": 7e5,
    "users.packet_bits": 900, "users.burst_s": 0.002, "users.idle_s": 0.003, "users.peak_rate_bps": 2e5,
    "mobility.model": "gauss-markov", "mobility.pause_s": 5, "mobility.memory_s": 0.02, "mobility.place": "as-is",
    "mobility.start_s": 1, "mobility.length_unit": "ft",
    "channel.model": "umi", "channel.min_distance_m": 130, "channel.loss_at_1km_db": 120, "channel.loss_exponent": 3,
    "channel.shadowing_db": 3, "channel.shadowing_distance_m": 9, "channel.profile": "tdl-b",
    "channel.delay_spread_s": 2e-6, "channel.line_of_sight": "never", "channel.los_profile": "tdl-e",
    "channel.los_delay_spread_s": 1e-6, "channel.user_height_m": 9, "channel.indoor_share": 0.9,
    "channel.wall": "legacy", "channel.high_loss_share": 0, "channel.car_share": 0.9, "channel.car_loss_db": 20,
    "channel.faded_rrhs": 1, "channel.offset_db": -3, "channel.fill": "fade",
    "csi.bits": 3, "csi.predict": True, "csi.report_rest": True,
    "handover.hysteresis_db": 30, "handover.time_to_trigger_s": 9,
    "fronthaul.queue_s": 0, "fronthaul.silence_ttis": 1, "traffic.max_retransmissions": 3, "traffic.start_s": 0.002,
    "link.step_db": 4, "nr.control_symbols": 5, "nr.dmrs_re": 24, "nr.rbg_prbs": 3, "nr.implementation_loss_db": 3,
    "nr.harq_processes": 1, "nr.ack_delay_slots": 1, "nr.max_attempts": 1, "nr.subcarrier_spacing_hz": 30_000,
    "nr.mcs_table": 2, "nr.combining": "incremental",
    "receiver.model": "paper", "receiver.sic_residue": 0.2, "receiver.max_efficiency_bps_hz": 0.5,
    "consumption.slope": 3, "consumption.sleep_w": 1,
    "allocator.alpha": 0.9, "allocator.mu": 0.6, "allocator.rho_w": 10, "allocator.optimise_powers": True,
    "allocator.effort": 9, "allocator.sharing": [], "allocator.certify": True, "allocator.average_ttis": 2,
    "allocator.delay_s": 0.006,
    "scheduler.timeout_s": 1e-9, "scheduler.connect_timeout_s": 1e-9, "scheduler.deadline_s": 1e-9,
    "scheduler.on_failure": "silent",
}

COMMON = SMALL | {"cell.max_power_w": 20, "run.ttis": 24}
STALE = {"fronthaul.latency_s": 0.001, "users.speed_kmh": 30, "traffic.delay_budget_s": 0.02}
SITES = [{"x_m": 0, "y_m": 0, "azimuth_deg": 10, "height_m": 20}, {"x_m": 300, "y_m": 0, "sectors": 2, "height_m": 9}]
GROUP = {"count": 4, "traffic": "bursts", "speed_kmh": 9, "rate_bps": 1e6, "peak_rate_bps": 9e6}
CASES = {
    "still": {"mobility.model": "static", "fronthaul.latency_s": 0.001, "csi.snr_db": 10, "fronthaul.loss": 0.3},
    "moving": STALE | {"allocator.name": "srrh", "link.target_error_rate": 0.1, "users.rate_bps": 2e7,
                       "users.traffic": "bursts", "consumption.static_w": 9},
    "drops": {"mobility.model": "drop", "allocator.name": "mut-sing-sic", "users.rate_bps": 2e7},
    "reuse": {"mobility.model": "drop", "allocator.name": "max-rate", "users.traffic": "full-buffer",
              "csi.strongest_rrhs": 1},
    "nr": STALE | {"link.model": "nr", "csi.report": "cqi", "link.margin_db": -4, "users.traffic": "full-buffer",
                   "allocator.name": "proportional-fair"},
    "rings": {"cell.rings": 0, "cell.sectors": 3, "cell.elements": 4, "channel.model": "uma", "users.count": 8,
              "channel.line_of_sight": "always", "channel.indoor_share": 0.5, "channel.car_share": 0.5,
              "users.traffic": "poisson", "allocator.name": "oma-das"},
    "hall": {"cell.hall_m": [40, 20], "cell.site_distance_m": 20, "cell.sectors": 1, "channel.model": "office",
             "channel.min_distance_m": 1, "channel.profile": "flat", "allocator.name": "max-rate"},
    "listed": {"cell.sites": SITES, "channel.profile": "epa", "users.groups": [GROUP], "fronthaul.capacity_bps": 2e6,
               "mobility.model": "gauss-markov"},
    "one rrh": {"cell.rrhs": 1, "channel.profile": "none", "channel.shadowing_db": 0, "allocator.name": "srrh-opa"},
    "trace": {"mobility.file": "walk.csv", "traffic.file": "packets.csv", "allocator.name": "round-robin"},
    "queues": STALE | {"allocator.name": "queue-aware"},
    "log": STALE | {"channel.file": "log.npz", "channel.axes": "tti,user,subcarrier,rrh"},
}
# fmt: on

# These act on long runs, on other schedulers, on a file that the cases lack, or on the bound alone.
NO_EFFECT_SHOWN = ("scheduler.", "mobility.pause_s", "cell.nearest_sites", "cell.skip_rows", "cell.users_per_rrh")
JOINTS = ("allocator.effort", "allocator.certify")


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    """A function from a case and some of `CHANGES` to the scenario, and a function that gives its figures."""
    folder = tmp_path_factory.mktemp("files")
    (folder / "walk.csv").write_text("time,id,x,y\n0,0,9,9\n0,1,200,50\n9,0,50,9\n9,1,200,90\n")
    packets = "".join(f"{n / 1e3},{n % 2},{900 + n}\n" for n in range(30))
    (folder / "packets.csv").write_text(f"time,user,bits\n{packets}")
    parts = 1e-5 * np.random.default_rng(0).normal(size=(2, 24, 4, 8, 3))
    np.savez(folder / "log.npz", h=parts[0] + 1j * parts[1])

    @cache
    def of(case, *keys):
        settings = COMMON | CASES[case] | {key: CHANGES[key] for key in keys}
        files = {key: folder / value for key, value in settings.items() if key.endswith(".file")}
        scenario = load_scenario(Scenario(), settings | files)
        return scenario, cache(lambda: figures(run(scenario).summary))

    return of


def figures(summary):
    return summary["fingerprint"], summary["consumed_power_w"]


def keys_said_to(act, case, outcome, keys=CHANGES):
    """Those that the table calls active or idle, once changed. A change that the case refuses is neither."""
    for key in keys:
        with suppress(InputError):
            scenario, _ = outcome(case, key)
            if (why_idle(key, build_world(scenario).scenario, "built-in") is None) == act:
                yield key


def changes_figures(case, keys, outcome):
    _, before = outcome(case)
    _, after = outcome(case, *keys)
    return before() != after()


def test_every_key_is_in_the_table():
    tables = {name for name, value in Scenario() if isinstance(value, Section)}
    assert set(CONDITIONS) == set(all_keys()) - tables


@pytest.mark.parametrize("case", CASES)
def test_keys_that_are_said_to_be_idle_change_nothing(case, outcome):
    """All are changed in one run. Only a failure runs them one by one, to name the key."""
    keys = list(keys_said_to(False, case, outcome))
    assert len(keys) > 20
    assert not changes_figures(case, keys, outcome), [key for key in keys if changes_figures(case, [key], outcome)]


def test_a_key_that_is_said_to_act_does_so_in_some_case(outcome):
    def acts(key, case):
        return any(keys_said_to(True, case, outcome, [key])) and changes_figures(case, [key], outcome)

    keys = [key for key in CHANGES if not key.startswith(NO_EFFECT_SHOWN + JOINTS)]
    assert [key for key in keys if not any(acts(key, case) for case in CASES)] == []


def idle_notes(result):
    return [note for note in result.summary["notes"] if " not used: " in note]


def test_keys_that_are_idle_for_one_reason_share_a_note():
    (note,) = idle_notes(run("ideal", ttis=1, settings=SMALL | {"nr.dmrs_re": 6, "nr.max_attempts": 2}))
    assert note.startswith("nr.dmrs_re and nr.max_attempts are not used: ")
    assert note.endswith("--set link.model=nr")


@pytest.mark.parametrize("name", bundled.NAMES)
def test_no_bundled_scenario_has_an_idle_key(name):
    renamed = build_world(load_scenario(name, {"name": "mine"})).scenario
    assert list(idle_key_notes(renamed, "built-in")) == []


def test_only_the_users_own_keys_draw_a_note_also_once_stored(tmp_path):
    settings = SMALL | {"csi.report": "cqi", "link.target_error_rate": None, "nr.dmrs_re": 12, "users.idle_s": 1}
    first = run("walk", ttis=2, settings=settings, out=tmp_path / "out", record=tmp_path / "t.mcap")
    (note,) = idle_notes(first)  # not on walk's csi.predict, nor on the default of nr.dmrs_re
    assert note.startswith("users.idle_s is not used")
    assert idle_notes(run(tmp_path / "out" / "scenario.toml")) == [note]
    assert idle_notes(replay(tmp_path / "t.mcap", allocator="oma-das")) == [note]


def test_a_groups_key_is_judged_by_the_groups_traffic():
    def notes(traffic):
        return idle_notes(run("ideal", ttis=1, settings=SMALL | {"users.groups": [{"packet_bits": 99} | traffic]}))

    assert notes({})[0].startswith("users.groups.packet_bits is not used")
    assert notes({"traffic": "poisson"}) == []


def test_a_plug_in_does_not_get_the_allocators_keys():
    settings = SMALL | {"allocator.mu": 0.1, "scheduler.on_failure": "silent"}
    (note,) = idle_notes(run("ideal", ttis=1, settings=settings, allocator=make_allocator()))
    assert note.startswith("allocator.mu is not used: a plug-in")
    (note,) = idle_notes(run("ideal", ttis=1, settings=settings))
    assert note.startswith("scheduler.on_failure is not used")


def test_a_study_and_a_coverage_say_it_too():
    study = sweep("ideal", {"link.step_db": [0.5, 2]}, ttis=1, seeds=1, settings=SMALL, workers=1)
    assert study.notes[0].startswith("In 1 of 2 runs: link.step_db is not used")
    (note,) = coverage("walk", users=10, settings={"cell.sectors": 3, "nr.dmrs_re": 6}).summary["notes"]
    assert note.startswith("cell.sectors is not used")


def test_every_key_that_gives_the_one_cell_a_networks_models_says_so():
    changed = {key: load_scenario("ideal", {key: value}) for key, value in CHANGES.items()}
    switching = {key for key, scenario in changed.items() if is_network(scenario) and scenario.cell.layout == "cell"}
    assert switching == set(NETWORK_KEYS)
    for key in switching:
        notes = run("ideal", ttis=1, settings=SMALL | {key: CHANGES[key]}).summary["notes"]
        assert any(
            note.startswith(f"With {key}, the single cell uses the channel model of a network") for note in notes
        )


def test_the_remedy_of_that_note_compares_like_with_like():
    def fingerprint(settings):
        return run("ideal", ttis=3, settings=SMALL | settings).summary["fingerprint"]

    assert fingerprint({"channel.car_share": 1e-12}) == fingerprint({"channel.faded_rrhs": 3}) != fingerprint({})

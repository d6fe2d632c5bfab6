import codecs

import pytest

from emulator import InputError, load_scenario
from scenarios import bundled
from scenarios.keys import all_keys
from scenarios.loader import parse_settings
from scenarios.writer import to_commented_toml, to_toml

CLEAN = 'name = "Straße"\n[users]\ncount = 7\nspeed_kmh = 4.5\n[mobility]\nmodel = "static"\n'


def load(tmp_path, content):
    path = tmp_path / "drive.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(path)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n  \n"),
        CLEAN.replace(" = ", "\xa0=\xa0"),
        CLEAN.replace("users", "Users").replace("count", "COUNT").replace("static", "Static"),
        CLEAN.replace("7", '"7"').replace("4.5", '"4.5"'),
    ],
)
def test_a_file_saved_as_people_do_gives_the_same_scenario(tmp_path, content):
    scenario = load(tmp_path, content)
    assert scenario.name == "Straße"
    assert scenario.users.count == 7
    assert scenario.users.speed_kmh == 4.5
    assert scenario.mobility.model == "static"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[users]\nspeed_kmh = -30", "drive.toml: users.speed_kmh is -30; it must be 0 or more"),
        ("[users]\nspeed = 3", "unknown key 'users.speed'; did you mean users.speed_kmh?"),
        ("[user]\ncount = 3", "did you mean users?"),
        ("[cell]\nmargin_db = 3", "did you mean link.margin_db?"),
        ("[users]\nspeed_kmh = 3,5", "line 2, 'speed_kmh = 3,5', is not TOML"),
        ("[users]\nspeed_kmh = 3,5", "write a decimal point"),
        ("[users]\nspeed_kmh = 30 km/h", "write the number alone"),
        ("My scenario\n[users]", "start a title or remark with #"),
        ("[mobility]\nmodel = static", "put text in quotes"),
        ('[mobility]\nfile = "C:\\Users\\x.xml"', "forward slashes"),
        ("[users]\ncount = 2.5", "users.count is 2.5; it must be a whole number"),
        ("[users]\ncount = true", "users.count is true"),
        ("[users]\ncount = 1\nCount = 2", "given twice"),
        ("[users]\nrate_bps = [1e6, -1]", "users.rate_bps[1] is -1; it must be 0 or more"),
        ("[users]\nrate_bps = nan", "finite"),
        ('[users]\nrate_bps = "fast"', "it must be a number"),
        ('[receiver]\nmodel = "shanon"', "it must be 'shannon' or 'paper'"),
        ("[fronthaul]\nlatency_s = 2", "it is in seconds"),
        ("[[users.groups]]\ncuont = 2", "did you mean users.groups.count?"),
        ("users = 3", "users is 3; it must be a table"),
        ("format = 2\n[future]\nx = 1", "upgrade nomaran"),
        ("x = " + "[" * 5000 + "]" * 5000, "nested more than"),
        ("a." * 100_000 + "b = 1", "nested more than"),
        ("[run]\nseed = " + "9" * 9000, "thousands of digits"),
        ('[scheduler]\ncommand = "touch x"', "unknown key 'scheduler.command'"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_input_is_named(tmp_path, content, message):
    with pytest.raises(InputError) as refusal:
        load(tmp_path, content)
    assert message in str(refusal.value)
    assert "drive.toml" in str(refusal.value)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean walk"):
        load_scenario("wlak")


def test_settings_are_typed_as_on_a_command_line():
    words = ["users.count=3", "cell.max_power_w=none", "csi.predict=False", "fronthaul.loss=[0,0.1,0,0]"]
    words += ["mobility.columns.id=Bus", "fronthaul.outages=[{rrh=1,start_s=0.1}]", "name=2024", "run.seed=0"]
    scenario = load_scenario("walk", parse_settings(words))
    assert scenario.users.count == 3
    assert scenario.cell.max_power_w is None
    assert scenario.csi.predict is False
    assert scenario.fronthaul.loss[1] == 0.1
    assert scenario.fronthaul.outages[0].rrh == 1
    assert scenario.mobility.columns == {"id": "Bus"}
    assert scenario.name == "2024"
    assert scenario.fronthaul.latency_s == 0.001


def test_a_file_is_named_relative_to_the_scenario(tmp_path):
    assert load(tmp_path, '[mobility]\nfile = "a/b.xml"').mobility.file == str(tmp_path / "a" / "b.xml")


@pytest.mark.parametrize("name", bundled.NAMES)
@pytest.mark.parametrize("write", [to_toml, to_commented_toml])
def test_a_written_scenario_reads_back_the_same(tmp_path, name, write):
    scenario = load_scenario(name)
    assert load(tmp_path, write(scenario)).model_dump() == scenario.model_dump()


def test_the_commented_scenario_mentions_every_key():
    text = to_commented_toml(load_scenario())
    assert [key for key in all_keys() if f"{key.split('.')[-1]} =" not in text and f"{key}]" not in text] == []


def test_one_of_a_list_of_numbers_may_stand_in_quotes():
    scenario = load_scenario("nr", {"nr.subcarrier_spacing_hz": " 30000", "nr.mcs_table": "2", "format": "1"})
    assert scenario.nr.subcarrier_spacing_hz == 30_000
    assert scenario.nr.mcs_table == 2
    assert scenario.format == 1

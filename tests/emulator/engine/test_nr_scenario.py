"""The bundled `nr`, and how the numerology meets other settings."""

import pytest

from emulator import InputError, replay, run
from tests.support import slow


@pytest.mark.parametrize(("allocator", "ttis"), [("srrh-lpo", 600), slow("joint", 200)])
def test_it_delivers_its_load_at_the_target_bler(allocator, ttis):
    summary = run("nr", ttis=ttis, allocator=allocator).summary
    assert summary["subcarriers"] == 52
    assert summary["link"] == "nr"
    assert summary["delivered_share"] >= 0.99
    assert summary["block_error_rate"] == pytest.approx(0.1, rel=0.2)


def test_the_numerology_sets_the_grid_and_says_so():
    changes = {
        "nr.subcarrier_spacing_hz": 30_000,
        "cell.bandwidth_hz": 20e6,
        "cell.subcarriers": 64,
        "run.warmup_ttis": 0,
    }
    result = run("nr", ttis=4, settings=changes)
    assert result.scenario.cell.subcarriers == 51
    assert result.scenario.run.tti_s == 5e-4
    assert "cell.subcarriers is 51, not 64: the NR numerology sets it." in result.summary["notes"]
    assert run(result.scenario).summary["fingerprint"] == result.summary["fingerprint"]


def test_settings_that_do_not_fit_are_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"cell\.bandwidth_hz"):
        run("nr", settings={"cell.bandwidth_hz": 12e6})
    with pytest.raises(InputError, match=r"--set receiver\.model=shannon"):
        run("paper", settings={"link.model": "nr"})
    run("walk", ttis=2, record=tmp_path / "t")
    with pytest.raises(InputError, match=r"64 subcarriers .* this NR link has 52"):
        replay(tmp_path / "t", settings={"link.model": "nr"})

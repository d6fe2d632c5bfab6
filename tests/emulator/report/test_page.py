import csv
import html
import os
import re
import shutil
import subprocess
from functools import partial

from rich.console import Console

from emulator import compare, run
from emulator.report import terminal
from emulator.report.run_page import run_page
from emulator.report.units import percent, si
from emulator.results.store import save_result
from emulator.studies.study import save_study
from tests.support import SMALL, nomaran_here, recorded, require

NASTY = [
    "</script><script>document.title='hacked'</script>",
    "=1+1",
    "<img src=x onerror=document.title='hacked'>",
    "$\\x{",
]


def in_browser(page, tmp_path, script=""):
    """The page's DOM once its scripts, and then `script`, have run."""
    browser = shutil.which(os.environ.get("CHROMIUM", "chromium")) or shutil.which("chromium-browser")
    require(browser is not None, "chromium on the PATH, or $CHROMIUM")
    (tmp_path / "page.html").write_text(page.replace("</body>", f"<script>{script}</script></body>"), encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--enable-logging=stderr", "--dump-dom", *["--no-sandbox"] * (os.geteuid() == 0)]
    done = subprocess.run(
        [browser, *flags, (tmp_path / "page.html").as_uri()], capture_output=True, text=True, timeout=120, check=True
    )
    assert "CONSOLE" not in done.stderr
    return done.stdout


def test_the_slider_shows_who_is_where_and_what_failed(tmp_path):
    result, records = recorded("ideal", 30, allocator="mut-sing-sic")
    record = records[7]
    n = int(record.allocation.cancels.all(axis=1).argmax())
    moves = f"slider.value = 7; slider.dispatchEvent(new Event('input')); subcarriers.children[{n}].click()"
    dom = in_browser(run_page(result), tmp_path, moves)
    assert f"TTI 7 at 7 ms, {si(record.on_air.total_power_w, 'W')} " in dom
    assert dom.count('<button class="subcarrier') == 64
    assert (
        f"Subcarrier {n}: mutual SIC\nUser {record.allocation.user[n, 0]} from RRH {record.allocation.rrh[n, 0]}" in dom
    )
    assert f"Layers that were not decoded: {((record.on_air.user >= 0) & ~record.reception.decoded).sum()}<" in dom
    assert re.search(rf"<li>Subcarrier {n}\. .*fails to cancel.*SIC could not decode the interferer</li>", dom)
    assert dom.count("<circle") == 15


def test_users_text_stays_text(tmp_path):
    with (tmp_path / "t.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("id", "time", "x", "y"), *((name, t, t, 5) for name in NASTY for t in (0, 9))])
    run("walk", ttis=10, mobility=tmp_path / "t.csv", settings={"name": NASTY[0]}, out=tmp_path / "out")
    rows = list(csv.DictReader((tmp_path / "out" / "users.csv").read_text().splitlines()))
    assert [row["id"] for row in rows] == [NASTY[0], "'=1+1", *NASTY[2:]]
    dom = in_browser((tmp_path / "out" / "report.html").read_text(encoding="utf-8"), tmp_path)
    assert "<title>hacked" not in dom
    for name in NASTY:
        assert f"<td>{html.escape(name, quote=False)}</td>" in dom
        assert f"<title>{html.escape(name, quote=False)}</title></circle>" in dom


def test_a_run_with_no_positions_or_no_traffic_has_a_page(tmp_path):
    import numpy as np

    np.savez(tmp_path / "h.npz", gains=np.full((1, 2, 4, 1), 1e-10))
    dom = in_browser(run_page(run("ideal", channel=tmp_path / "h.npz", settings={"users.rate_bps": 0})), tmp_path)
    assert '<div id="map-side" hidden' in dom
    assert "Subcarrier 0: no user" in dom


def test_the_page_is_self_contained_and_does_not_grow_with_the_run():
    short, long = (run_page(run("ideal", ttis=ttis, settings=SMALL)) for ttis in (400, 6400))
    assert len(long) < 1.1 * len(short)
    assert set(re.findall(r'(?:src|href)="(\w+)', long)) == {"data"}


def test_report_takes_a_run_a_trace_and_a_study(tmp_path):
    for folder in ("run", "study"):
        (tmp_path / folder).mkdir()
    save_result(run(ttis=10, settings=SMALL, record=tmp_path / "trace"), tmp_path / "run")  # with no page yet
    save_study(compare(allocators=["srrh"], ttis=5, settings=SMALL), tmp_path / "study")
    for source, words in (("run", "10 TTIs"), ("trace", "10 TTIs"), ("study", "1 allocator on the same")):
        assert nomaran_here("report", source, "--out", f"{source}.html", cwd=tmp_path).returncode == 0
        assert words in (tmp_path / f"{source}.html").read_text(encoding="utf-8")
    assert "holds neither" in nomaran_here("report", ".", cwd=tmp_path).stderr


def test_a_table_that_is_too_wide_for_the_terminal_is_printed_in_parts(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "Console", partial(Console, force_terminal=True, color_system=None, width=30))
    header = ["", "Mean power", "Ratio", "Packets lost"]
    terminal.print_table("Title", [["oma-das", "6.5 mW", "1", "0 %"]], header)
    assert capsys.readouterr().out.splitlines() == [
        "Title",
        "           Mean power  Ratio",
        "  oma-das  6.5 mW      1",
        "           Packets lost",
        "  oma-das  0 %",
    ]


def test_numbers_as_people_read_them():
    assert [si(v, "W") for v in (0, 0.0123, 999.9, None, 1e40)] == ["0 W", "12.3 mW", "1 kW", "n/a", "1e+40 W"]
    assert [percent(v) for v in (0, 1e-5, 0.5, 0.9999, 1)] == ["0 %", "<0.1 %", "50 %", ">99.9 %", "100 %"]

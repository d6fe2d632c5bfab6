"""Values that differ keep labels and places that differ, however long they are."""

from hypothesis import given
from hypothesis import strategies as st

from emulator import sweep
from emulator.report.labels import literal, told_apart
from emulator.report.study_plots import study_figures
from tests.support import SMALL


@given(st.lists(st.lists(st.sampled_from(["x" * 40, "/", "_", " ", "\t", "$", "1", "1: "])).map("".join), max_size=5))
def test_no_two_labels_look_alike(texts):
    assert len({literal(label) for label in told_apart(texts)}) == len(texts)


def test_short_labels_stay_as_they_are():
    texts = ["allocator.average_ttis=10, users.count=5", "allocator.average_ttis=10, users.count=6"]
    assert told_apart(texts) == texts


def test_a_sweep_over_long_paths_shows_what_differs(tmp_path):
    files = [tmp_path / ("campaign" * 9) / day / ("measured" * 9) / "walk.csv" for day in ("monday", "friday")]
    for file in files:
        file.parent.mkdir(parents=True)
        file.write_text("time,id,x,y\n0,0,9,9\n9,0,50,9\n")
    paths = {"mobility.file": list(map(str, files))}

    def figures(grid):
        return study_figures(sweep("ideal", grid, ttis=2, seeds=1, settings=SMALL, workers=1))

    def days(texts):
        return [day for text in texts for day in ("monday", "friday") if day in text.get_text().replace("\n", "")]

    along_x = figures(paths)
    axes = along_x["plot"].axes[0]
    assert list(axes.lines[0].get_xdata()) == [0, 1]
    assert days(axes.get_xticklabels()) == ["monday", "friday"]
    assert days(along_x["cdfs"].legends[0].get_texts()) == ["monday", "friday"]
    as_series = figures(paths | {"link.margin_db": [1, 2]})
    assert days(as_series["plot"].legends[0].get_texts()) == ["monday", "friday"]

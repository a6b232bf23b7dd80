from datetime import time

import pytest
from matplotlib.figure import Figure
from sklearn.utils import Bunch

HOUR = 120  # epochs


@pytest.fixture
def draw(stage, stage_as, write_psg, monkeypatch):
    """Return the axes of the figure for a night of these stages, from 16:00 on."""

    def run(stages, *options, corrections=()):
        figures = []
        monkeypatch.setattr(
            Figure, "savefig", lambda self, *a, **k: figures.append(self)
        )
        stage_as(stages, corrections)
        psg = write_psg(seconds=30 * len(stages), rates=(0.1,) * 3, start=time(16))
        assert stage(psg, "--overwrite", *options)[::2] == (0, [])
        return figures[0].axes

    return run


def test_a_long_recording_is_shown_whole_and_around_its_main_sleep(draw):
    nap, night = [2] * HOUR + [0] * 7 * HOUR, [2] * 7 * HOUR + [0] * 7 * HOUR
    whole, *panels = draw(nap + night)
    assert whole.get_xlim() == (0, 22)
    assert all(ax.get_xlim() == pytest.approx((7.25, 15.75), abs=0.01) for ax in panels)
    assert "03:00" in [label.get_text() for label in panels[-1].get_xticklabels()]

    _, top, *_ = draw(nap + night, "--lights", "23:00", "08:00")
    assert top.get_xlim() == (6.25, 16.75)
    assert "Lights on" in top.get_legend_handles_labels()[1]


@pytest.mark.parametrize("stages", [[0] * 9 * HOUR, [0] * HOUR + [2] * 8 * HOUR])
def test_other_recordings_are_shown_once(draw, stages):
    assert [ax.get_xlim() for ax in draw(stages)] == [(0, 9)] * 3


def test_each_kind_of_correction_has_a_row(draw):
    corrections = [
        Bunch(kind=kind, start=start, stop=stop, message="")
        for kind, start, stop in [("step", 900, 900), ("heartbeat", 0, 1800)] * 2
    ]
    bottom = draw([2] * HOUR, corrections=corrections)[-1]
    names = [label.get_text() for label in bottom.get_yticklabels()]
    assert names[3:] == ["step", "heartbeat"]
    box = bottom.collections[1].get_paths()[0].get_extents()
    assert (box.x0, box.x1, (box.y0 + box.y1) / 2) == (0, 0.5, 4)


def test_the_mornings_lights_are_shaded_though_the_night_ends_unstaged(draw):
    top = draw([2] * 7 * HOUR + [-1] * HOUR, "--lights", 1800, 7 * 3600)[0]
    spans = [(p.get_x(), p.get_x() + p.get_width()) for p in top.patches]
    assert spans == [(0, 0.5), (7, 8)]
    assert top.get_legend().get_window_extent().x0 >= top.get_window_extent().x1

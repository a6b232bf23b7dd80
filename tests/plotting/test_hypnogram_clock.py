from datetime import datetime

import pytest
from matplotlib.figure import Figure

from sklearn_hetero.plotting import HypnogramDisplay


def draw(**options):
    return HypnogramDisplay([0, 1] * 480, **options).plot(Figure().subplots()).ax_


def test_ticks_are_round_times_of_day_at_any_zoom():
    ax = draw(start=datetime(2024, 2, 1, 22, 45))
    for limits, first, hours in [((0, 8), "23:00", 0.25), ((1.2, 2.1), "00:00", 1.25)]:
        ax.set_xlim(limits)
        tick = next(x for x in ax.get_xticklabels() if x.get_position()[0] >= limits[0])
        assert tick.get_text() == first
        assert tick.get_position()[0] == pytest.approx(hours)


@pytest.mark.parametrize(
    ("lights", "spans"),
    [((3600, 25200), [(0, 1), (7, 8)]), ((3600, None), [(0, 1)]), ((0, 9e4), [])],
)
def test_the_time_with_the_lights_on_is_shaded(lights, spans):
    patches = draw(lights=lights).patches
    assert [(p.get_x(), p.get_x() + p.get_width()) for p in patches] == spans


@pytest.mark.parametrize(
    "options", [{"start": "22:00"}, {"lights": 3}, {"lights": [3]}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} "):
        draw(**options)

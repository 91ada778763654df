import pytest

from uav_beam_env.eval.reports import figures


@pytest.fixture
def blank_figures(monkeypatch):
    """Save every figure as an empty file, since rendering takes most of a small run's time."""
    monkeypatch.setattr(figures, "save_figure", lambda figure, path: path.touch())

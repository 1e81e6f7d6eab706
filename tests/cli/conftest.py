import pytest

from bayescoda.display import report


@pytest.fixture
def no_report(monkeypatch):
    """Write an empty report, for a test that does not read it. A report takes longer than its fit."""
    monkeypatch.setattr(report, "render", lambda result, title: "")


@pytest.fixture
def no_pictures(monkeypatch):
    """Leave the pictures out of a report, for a test that reads only its text."""
    monkeypatch.setattr(report, "_drawn", lambda picture: report._Block(text=picture.caption))

import csv

import pytest

from sklearn_hetero.sleep import _command


@pytest.fixture
def stage(capsys, monkeypatch, tmp_path):
    """Run the command in `tmp_path`. Return its status, output and lines of error."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            code = _command.main(["stage", *map(str, arguments)])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return code, out, err.splitlines()

    return run


@pytest.fixture
def quickly(monkeypatch, stage_as):
    """Neither stage signals nor draw."""
    monkeypatch.setattr(_command.run, "draw", lambda *a: a[-1].write_text("figure"))


@pytest.fixture
def rows_of(tmp_path):
    def read(name, delimiter=","):
        lines = (tmp_path / name).read_text(encoding="utf-8").splitlines()
        return list(csv.DictReader(lines, delimiter=delimiter))

    return read

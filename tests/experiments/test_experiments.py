import pytest
from click.testing import CliRunner

from experiments.reproduce import __main__ as reproduce
from experiments.reproduce.comparison import Comparison


@pytest.mark.slow
def test_every_published_value_is_reproduced(tmp_path):
    result = CliRunner().invoke(reproduce.main, ["--out", str(tmp_path)], catch_exceptions=False)
    assert result.exit_code == 0, [line for line in result.output.splitlines() if "MISMATCH" in line]
    assert (tmp_path / "koller_price_surfaces.png").read_bytes().startswith(b"\x89PNG")


def test_a_mismatch_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(reproduce, "SOURCES", [lambda: [Comparison("case", 1.0, float("nan"), 1.0)]])
    monkeypatch.setattr(reproduce.koller, "draw_price_surfaces", lambda path: None)
    result = CliRunner().invoke(reproduce.main, ["--out", str(tmp_path)], catch_exceptions=False)
    assert result.exit_code == 1
    assert "MISMATCH" in result.output

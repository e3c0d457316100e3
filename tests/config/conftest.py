import pytest

from tdse_xp.config import read_job

_SECTIONS = {
    "top": "duration = 2",
    "domain": "[domain]\nbounds = [[-4, 4]]\npoints = 32",
    "initial": '[initial]\nformula = "exp(-x^2)"',
}


@pytest.fixture
def write(tmp_path):
    """Writes a small valid problem file, with `more` added and any section replaced."""

    def write(more="", **sections):
        path = tmp_path / "p.toml"
        path.write_text("\n".join([*{**_SECTIONS, **sections}.values(), more]), encoding="utf-8")
        return path

    return write


@pytest.fixture
def read(write):
    return lambda more="", **sections: read_job(write(more, **sections))

"""Installs the package as a user would, away from the checkout. Run with `pytest -m packaging`."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.packaging

ROOT = Path(__file__).parents[2]


def call(*words, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(words, cwd=cwd, env=environment, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode(errors="replace")


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    """The folder of commands of a new virtual environment."""
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, with_pip=True)
    return folder / ("Scripts" if sys.platform == "win32" else "bin")


def wheel(scripts, folder):
    call(scripts / "pip", "wheel", "--no-deps", "--wheel-dir", "dist", ROOT, cwd=folder)
    (path,) = folder.glob("dist/*.whl")
    return path


def git_url(scripts, folder):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("requirement", [wheel, git_url])
def test_the_examples_run_once_installed(requirement, scripts, tmp_path):
    # The dependencies stay from one case to the next; the package does not.
    call(scripts / "pip", "uninstall", "--yes", "tdse-xp", cwd=tmp_path)
    call(scripts / "pip", "install", requirement(scripts, tmp_path), cwd=tmp_path)
    where = call(scripts / "python", "-c", "import tdse_xp; print(tdse_xp.__file__)", cwd=tmp_path)
    assert Path(where.strip()).resolve().is_relative_to(scripts.parent.resolve())

    def command(*words):
        return call(scripts / "tdse-xp", *words, cwd=tmp_path)

    listed = {row.split()[0] for row in command("examples").splitlines()}
    assert listed == {path.stem for path in ROOT.glob("tdse_xp/examples/*.toml")}
    summary = json.loads(command("run", "ionization-1d", "--tol", "1e-5", "--json"))
    # Example 3 of Kaye, Barnett and Greengard, arXiv:2001.06113, gives 40.72%.
    assert summary["ionization"] == pytest.approx(0.4072, abs=1e-4)
    assert Path(summary["picture"]).stat().st_size > 10_000

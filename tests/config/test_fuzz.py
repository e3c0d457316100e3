import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(("parser", "count"), [("formula", 2000), ("table", 300)])
def test_fuzz_gives_only_clean_errors(parser, count):
    command = [sys.executable, Path(__file__).with_name("fuzz.py"), parser, "1", str(count)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    accepted, refused = map(int, done.stdout.split())
    assert min(accepted, refused) > count / 10

"""A quick run of the simulated power cuts in tests/powercuts."""
import subprocess
import sys

import pytest

from support.harness import ROOT


@pytest.mark.slow
def test_the_release_build_survives_power_cuts():
    command = [sys.executable, ROOT / "tests/powercuts/powercuts.py", "--cuts=200", "--seed=0"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "200 cuts" in result.stdout

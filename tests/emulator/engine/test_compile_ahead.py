import subprocess
import sys


def test_the_child_that_compiles_ahead_runs_to_its_end():
    """A run never looks at how this child ends, so a fault in it would only show as a slower first run."""
    command = [sys.executable, "-m", "emulator.engine.compile_ahead", "srrh-lpo", "2"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr

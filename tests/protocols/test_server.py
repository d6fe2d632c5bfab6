import subprocess
import sys

from protocols.scheduler.endpoints import write_keys
from tests.support import free_endpoint

# As on Windows, the interrupt is only noted: it ends no system call.
IDLE = """
import _thread, sys, threading
from protocols import serve

sys.modules["tornado"] = sys.modules["zmq.asyncio"] = None
threading.Timer(1, _thread.interrupt_main).start()
serve(print, sys.argv[1], keys=sys.argv[2])
print("stopped")
"""


def test_an_idle_scheduler_with_keys_needs_no_event_loop_and_stops_at_ctrl_c(tmp_path):
    write_keys(tmp_path)
    command = [sys.executable, "-c", IDLE, free_endpoint(), tmp_path / "scheduler.key"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=30, check=False)
    assert done.returncode == 0
    assert done.stdout == "stopped\n"
    assert done.stderr == ""

"""Making Ctrl-C work alike on every system."""

import subprocess
import sys
from typing import Any

# On Windows, Ctrl-C does not end a wait that has no time limit. So the main thread waits this many seconds at a time.
CTRL_C_INTERVAL = 0.5

# Arguments for `subprocess.Popen`, so that Ctrl-C reaches only us, and we end the other program in good order.
if sys.platform == "win32":
    APART_FROM_CTRL_C: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    APART_FROM_CTRL_C: dict[str, Any] = {"start_new_session": True}

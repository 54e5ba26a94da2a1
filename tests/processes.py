"""Code that needs a process of its own."""

import os
import subprocess
import sys
from pathlib import Path


def run_python(code, **environment):
    """Return what it prints. It can import the helpers of the tests."""
    command, folder = [sys.executable, "-c", code], Path(__file__).parent
    return subprocess.check_output(command, cwd=folder, env=os.environ | environment, timeout=120, text=True)

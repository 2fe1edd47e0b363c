"""Timing the released version in the same run. It is unpacked from this clone's history."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

RELEASE = "b498761"
ROOT = Path(__file__).parent.parent


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", RELEASE, "mgbopt"], cwd=ROOT)
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder.name)
    return folder


def timed_in_process(setup: str, work: str, released: bool, **environment: str) -> Any:
    """The seconds that some code takes in a new process, after `setup`, with `mg` as this version or the released."""
    code = (
        f"import time\nimport mgbopt as mg\n{setup}\nstarted = time.perf_counter()\n{work}\n"
        "print(time.perf_counter() - started)"
    )
    folder = _folder().name if released else ROOT
    output = subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=os.environ | environment)
    return json.loads(output.splitlines()[-1])

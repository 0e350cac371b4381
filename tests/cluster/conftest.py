import os
import subprocess
from contextlib import ExitStack

import pytest


@pytest.fixture(scope="module")
def start():
    """Starts a process that ends with the module's tests."""
    assert os.environ.get("NOISEFLOW_ISOLATED"), "Run the system tests through isolated.sh."
    with ExitStack() as cleanup:

        def start(*words, **options):
            process = cleanup.enter_context(subprocess.Popen([*map(str, words)], **options))
            cleanup.callback(process.kill)
            return process

        yield start

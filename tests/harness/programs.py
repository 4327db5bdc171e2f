"""Programs that a few tests need, and that a developer's machine may lack."""

import os
import shutil

import pytest


def program(*names):
    """The path of the first that is installed. Without one the test is skipped, or fails in CI."""
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"This test needs {' or '.join(names)} on the PATH.")

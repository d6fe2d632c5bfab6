import signal

import pytest
from hypothesis import settings

from tests.support import ROOT, require

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of reference files that lies beside the checkout. Tests reach it through this fixture alone."""
    folder = ROOT.parent / "shared" / "data"
    require(folder.is_dir(), "the reference data (../shared/data) beside the checkout")
    return folder


def pytest_configure():
    """A shell starts a background job with Ctrl-C ignored. The tests' children would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Let the second worker start with the tests of `joint`, so that the two workers compile different code.

    Each worker starts with one half of the list. The first begins by compiling the cell, which takes about as long.
    """
    folder = ROOT / "tests" / "nodes" / "allocators" / "joint"
    joint = [item for item in items if folder in item.path.parents]
    others = [item for item in items if folder not in item.path.parents]
    half = len(items) // 2
    items[:] = others[:half] + joint + others[half:]

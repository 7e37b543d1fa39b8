import os
import shutil
import tempfile
from pathlib import Path

# Set before NumPy loads: the tests run in parallel, so each gets one thread.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import rtmpc  # noqa: E402
from rtmpc.native.acados import find_acados, installed  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--exhaustive", action="store_true", help="also run the long matrices")


def _is_quick(item):
    mark = item.get_closest_marker("exhaustive")
    return not mark or ("but" in mark.kwargs and item.callspec.id in mark.kwargs["but"])


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--exhaustive"):
        config.hook.pytest_deselected(items=[item for item in items if not _is_quick(item)])
        items[:] = filter(_is_quick, items)


def pytest_configure(config):
    """One fresh compile cache for the run, which its workers share."""
    if not hasattr(config, "workerinput"):
        own = installed().root
        folder = os.environ["RTMPC_CACHE"] = tempfile.mkdtemp(prefix="rtmpc-cache-")
        if own.exists():
            installed().root.symlink_to(own)
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture(autouse=True)
def _quick_builds(request, monkeypatch):
    """Optimising is most of a test's time. Tests marked "optimised" run the usual build."""
    if not request.node.get_closest_marker("optimised"):
        monkeypatch.setenv("RTMPC_CFLAGS", "-O0")


def _missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is needed")


@pytest.fixture(scope="session")
def tool():
    """The path of a program. Without it a test is skipped; in CI it fails."""
    return lambda name: shutil.which(name) or _missing(name)


@pytest.fixture(scope="session")
def measured():
    """The folder of measured data that docs/development.md describes."""
    folder = os.environ.get("RTMPC_DATA")
    return Path(folder) if folder and Path(folder).is_dir() else _missing("RTMPC_DATA")


@pytest.fixture(scope="session")
def acados():
    try:
        return find_acados()
    except rtmpc.Error:
        return _missing("acados ('rtmpc acados install')")


@pytest.fixture(params=["c", "casadi"])
def backend(request):
    return request.param

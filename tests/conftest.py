import os

# Tests run side by side, one on each core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
for variable in "MLFLOW_TRACKING_URI", "HYDROML_WORKSPACE", "HYDROML_API_KEY", "HYDROML_DEBUG":
    os.environ.pop(variable, None)

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

pytest.register_assert_rewrite("support", "manual")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def common_folder(tmp_path_factory):
    """That of the whole run, in which each of xdist's workers has its own."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session")
def demos(common_folder):
    from demos import Demos

    return Demos(common_folder / "demos")


def pytest_collection_modifyitems(items):
    for item in items:
        if "demos" in item.fixturenames:
            item.add_marker(pytest.mark.slow)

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
def demos(tmp_path_factory):
    from demos import Demos

    own = tmp_path_factory.getbasetemp()
    # Each of xdist's workers has a folder in that of the whole run.
    return Demos((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "demos")

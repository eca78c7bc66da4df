import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# One thread each, so that test workers do not fight over the cores.
for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
    os.environ.setdefault(variable, "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture
def traces():
    """The folder of real job logs, which are not ours to ship."""
    if not (SHARED / "traces" / "expected.json").exists():
        pytest.skip("the real job logs are not beside this checkout")
    return SHARED / "traces"


@pytest.fixture
def expected_figures(traces):
    return json.loads((traces / "expected.json").read_text())


@pytest.fixture
def grid():
    """The folder of real prices and carbon intensities, which are not ours to ship either."""
    if not (SHARED / "grid").is_dir():
        pytest.skip("the real price files are not beside this checkout")
    return SHARED / "grid"


@pytest.fixture(autouse=True)
def no_lines_of_progress(monkeypatch):
    """What a command prints must not depend on how long it takes."""
    monkeypatch.setattr("speedgym.cli.terminal.QUIET_SECONDS", 1e6)
    monkeypatch.setattr("speedgym.cli.terminal.LONGEST_QUIET", 1e6)

from pathlib import Path

import pytest
from hypothesis import settings


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of real DEMs and reference values beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the real DEMs and reference values in ../shared")
    return folder


settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

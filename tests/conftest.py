import logging
import shutil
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


# Whether a test is the first to need a kernel must not change what it prints.
logging.getLogger("gravgrid").setLevel(logging.ERROR)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A scratch folder that holds the files of `projects.make`, as the current one."""
    import projects

    projects.make(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A scratch folder that holds the example data, as the current one."""
    shutil.copytree(Path(__file__).parents[1] / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    return tmp_path

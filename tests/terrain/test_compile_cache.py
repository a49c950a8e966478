"""The cache on disk serves the code that it was asked for, or none."""

import os
import subprocess
import sys

KERNEL = "from gravgrid.kernels.compile import kernel\n@kernel\ndef f(x):\n    return x + {}\n"


def call(folder, argument):
    code = f"import k; print(k.f({argument}), sum(k.f.stats.cache_hits.values()))"
    env = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=env).split()


def test_each_signature_and_source_has_a_file_that_no_other_takes(tmp_path):
    (tmp_path / "k.py").write_text(KERNEL.format(1))
    assert call(tmp_path, 1) == [b"2", b"0"]
    assert call(tmp_path, 1) == [b"2", b"1"]
    # As if another process had read the index before this one wrote it.
    (index,) = tmp_path.rglob("*.nbi")
    first = index.read_bytes()
    index.unlink()
    assert call(tmp_path, 0.5) == [b"1.5", b"0"]
    index.write_bytes(first)
    assert call(tmp_path, 1) == [b"2", b"1"]
    (tmp_path / "k.py").write_text(KERNEL.format(1000))
    assert call(tmp_path, 1) == [b"1001", b"0"]


def test_compiling_is_announced_once_and_loading_never(tmp_path):
    (tmp_path / "k.py").write_text(KERNEL.format(1))
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-c", "import k; k.f(1), k.f(0.5)"]
    for count in 1, 0:
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.stderr.count("Compiling kernels") == count


AFTER_COMPILING = """
import sys
import numpy as np
import gravgrid
from gravgrid.cli.main import cli

def signatures():
    modules = [each for name, each in sys.modules.items() if "gravgrid.kernels" in name]
    return {
        name: len(each.signatures)
        for module in modules
        for name, each in vars(module).items()
        if type(getattr(each, "_cache", None)).__name__ == "_KernelCache"
    }

cli(["compile"], standalone_mode=False)
made = signatures()
assert len(made) > 20 and all(made.values()), made
dem = gravgrid.open_dem("data/jacksboro.tif")[:80, :80]
grid = gravgrid.terrain_correction(dem, surface="bilinear", sea=True).compute()
gravgrid.separate(grid, 500)
for method in "fast", "hammer":
    table = gravgrid.read_table("data/survey.csv")[:40]
    gravgrid.reduce(table, "data/jacksboro.tif", isostatic=True, method=method)
assert signatures() == made, (signatures(), made)
"""


def test_the_compile_command_leaves_nothing_to_compile(checkout):
    done = subprocess.run([sys.executable, "-c", AFTER_COMPILING], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "The kernels are in" in done.stderr


def test_code_that_was_replaced_after_its_import_is_not_kept_as_the_new(tmp_path):
    callee = "from gravgrid.kernels.compile import step\n@step\ndef g(x):\n    return x + {}\n"
    (tmp_path / "callee.py").write_text(callee.format(1))
    (tmp_path / "k.py").write_text("from callee import g\n" + KERNEL.format("g(0)"))
    upgrade = f"open('callee.py', 'w').write({callee.format(1000)!r}) * 0"
    assert call(tmp_path, upgrade) == [b"1", b"0"]
    assert call(tmp_path, 0) == [b"1000", b"0"]

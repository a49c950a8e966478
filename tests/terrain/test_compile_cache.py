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

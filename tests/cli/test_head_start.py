import os

from ebdeblur.cli import head_start


def test_the_second_process_leaves_the_solvers_kernels_in_the_cache(tmp_path, monkeypatch):
    monkeypatch.setitem(os.environ, "NUMBA_CACHE_DIR", str(tmp_path))
    with head_start._child() as child:
        assert child.wait(300) == 0
    cached = {path.name.split("-")[0] for path in tmp_path.rglob("*.nbi")}
    assert {"stencils.huber_split", "pointwise.gaussian_split", "pointwise.fourier_step"} <= cached

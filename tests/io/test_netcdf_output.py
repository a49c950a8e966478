from contextlib import contextmanager

import netCDF4

from gravgrid import open_dem, write_grid
from gravgrid.io.output import cf
from gravgrid.io.rasters.netcdf import library_lock
from rasters import heights, save


def test_the_writer_holds_the_readers_lock(tmp_path, monkeypatch):
    dem, held, real = open_dem(save(tmp_path / "dem.tif", heights())), [], netCDF4.Dataset

    def watched(*arguments):
        held.append(library_lock().locked())
        return real(*arguments)

    monkeypatch.setattr(netCDF4, "Dataset", watched)
    write_grid(dem, tmp_path / "dem.nc")
    assert held == [True]
    assert not library_lock().locked()


def test_the_library_writes_under_the_ascii_name(tmp_path, monkeypatch):
    @contextmanager
    def ascii_path(path):
        yield str(tmp_path / "plain.nc")
        path.write_bytes((tmp_path / "plain.nc").read_bytes())

    monkeypatch.setattr(cf, "ascii_path", ascii_path)
    write_grid(save(tmp_path / "dem.tif", heights()), tmp_path / "Győr.nc")
    assert (tmp_path / "Győr.nc").read_bytes() == (tmp_path / "plain.nc").read_bytes()

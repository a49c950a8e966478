import netCDF4

from gravgrid import open_dem, write_grid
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

import csv
import dataclasses
import pickle
import shutil
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy import stats

import des_chem as dc
from des_chem.results import csv_table, netcdf
from tests.results.samples import assert_same, awkward, births, holding

VERSION_1 = Path(__file__).with_name("version_1.nc")
PER_RUN = {
    "k": [0.1, 2, 3],
    "time": [0, 1, 2],
    "run": [7, 8, 9],
    "events": [2, 1, 0],
    "αβ": [2**60 + 1, 0, 1],
}
SWEEP = {"time": [0, 2], "k": [0.5, 1, 3]}


def simulated(**arguments):
    return dc.simulate(awkward(), [arguments.get("start", 0), 1, 2.5], **{"seed": 1, **arguments})


def partial(max_events):
    with pytest.raises(dc.SimulationError) as caught:
        dc.simulate(births(), 1, runs=50, seed=1, max_events=max_events, engine="simpy", workers=1)
    return caught.value.partial


RESULTS = {
    "one run": simulated,
    "a range of runs": lambda: simulated(runs=range(5, 300)),
    "a sweep": lambda: simulated(runs=3, sweep=SWEEP, record=["time", "k", "undefined"]),
    "a sweep of one run": lambda: simulated(sweep={"cell.k": [1, 2], "αβ": [2**60 + 1], "events": [3]}),
    "a selection": lambda: simulated(runs=3, sweep=SWEEP).sel(time=2),
    "no outputs": lambda: simulated(runs=2, record=[]),
    "a huge seed": lambda: dataclasses.replace(simulated(), seed=7**6000),
    "an earlier library": lambda: dataclasses.replace(simulated(), version="0.0.1"),
    "gaps in the runs": lambda: dataclasses.replace(simulated(runs=3), runs=np.array([0, 4, 9])),
    "values for each run": lambda: simulated(per_run=PER_RUN, start=0.5, record=["k", "events"]),
    "values for each run of a sweep": lambda: simulated(per_run=PER_RUN, sweep={"_B": [1, 2]}, record=[]),
    "a selection of them": lambda: simulated(per_run=PER_RUN, sweep={"_B": [1, 2]}).sel(_B=2),
    "drawn values": lambda: simulated(runs=range(4, 900), per_run={"k": stats.gamma(2)}),
    "a value for one run": lambda: simulated(per_run={"k": stats.gamma(2)}),
    "some runs": lambda: partial(14),
    "no runs": lambda: partial(0),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_every_field_survives_netcdf(kind, tmp_path):
    result, path = RESULTS[kind](), tmp_path / "résultat.NC"
    result.save(path)
    assert_same(dc.load_result(path), result)
    with xr.open_dataset(path, engine="h5netcdf") as opened:
        xr.testing.assert_equal(opened, result.to_xarray())


def test_each_row_of_a_table_has_the_values_of_its_run():
    result = simulated(per_run=PER_RUN, sweep={"_B": [1, 2]}, record=["k", "αβ"], start=0.5)
    table, data = result.to_dataframe(), result.to_xarray()
    labels = [f"{name}_initial" for name in PER_RUN]
    assert list(table) == ["_B", "run", "time", *labels, "k", "αβ"]
    for label, values in zip(labels, PER_RUN.values(), strict=True):
        assert table[label].tolist() == [values[run] for run in table["run"]]
        assert (data[label].dims, data[label].values.tolist()) == (("run",), values)
    assert (table["k"] == table["k_initial"]).all() and data.attrs["start_time"] == 0.5
    assert "from a start at 0.5" in repr(result) and "per run: k, time, run, events, αβ" in repr(result)
    assert_same(pickle.loads(pickle.dumps(result)), result)


def test_a_file_keeps_all_but_the_snapshot(tmp_path):
    first = dc.simulate(births(), 1, per_run={"k": [1, 20]}, seed=1, snapshot=True)
    second = dc.simulate(births(), [2, 3], start=first.snapshot, snapshot=True)
    assert second.start_time == 1 and "snapshot at time 3" in repr(second)
    for result in (first, second):
        result.save(tmp_path / "a.nc")
        assert_same(dc.load_result(tmp_path / "a.nc"), dataclasses.replace(result, snapshot=None))


@pytest.mark.slow
def test_thousands_of_outputs_stay_attached_to_their_dimensions(tmp_path):
    result = holding(np.zeros((2, 3)))
    # The list of an axis's variables passes 64 kB, from which HDF5 stores an attribute in another way.
    outputs = {f"X{n}": np.full((2, 3), n if n % 2 else n + 0.5) for n in range(4200)}
    result = dataclasses.replace(result, _data=outputs)
    result.save(tmp_path / "a.nc")
    loaded = dc.load_result(tmp_path / "a.nc")
    assert loaded.names == list(outputs)
    assert all((loaded[name] == values).all() for name, values in outputs.items())
    with h5py.File(tmp_path / "a.nc") as file:
        for label in ("X0", "X4199"):
            assert h5py.h5ds.is_attached(file[label].id, file["run"].id, 0)
            assert h5py.h5ds.is_attached(file[label].id, file["time"].id, 1)
        assert h5py.h5ds.is_attached(file["events"].id, file["run"].id, 0)


def test_a_file_says_where_it_came_from(tmp_path):
    simulated(seed=2**70).save(tmp_path / "a.nc")
    with h5netcdf.File(tmp_path / "a.nc") as file:
        assert file.attrs["format_version"] == 1
        assert file.attrs["seed"] == str(2**70)
        assert file.attrs["engine"] == "compiled"
        assert file.attrs["des_chem_version"] == dc.__version__
        assert '"k": 1.0' in file.attrs["parameters"]


def test_format_version_1_always_loads():
    result = dc.load_result(VERSION_1)
    assert (result.model_name, result.seed, result.version) == ("fixture", 2**80 + 1, "0.1.0")
    assert (result.engine, result.engine_reason, result.method) == ("simpy", "a reason", "direct")
    assert (result.parameters, result.selected) == ({"c": 0.25}, {"cell.k": 1.5})
    assert (result.names, result.per_run, result.start_time) == (["time", "αβ"], {}, 0)
    assert_array_equal(result.sweep["time"], [3, 4], strict=True)
    assert_array_equal(result.times, [0, 0.5, 2])
    assert_array_equal(result.runs, [0, 7])
    assert_array_equal(result["time"], 2**60 + np.arange(12).reshape(2, 2, 3), strict=True)
    assert_array_equal(result["αβ"][1, 1], [np.nan, 0.5, np.inf])
    assert_array_equal(result.stop_times, [[np.nan, 1.25], [np.nan, np.nan]])
    assert [getattr(result, name)[1, 0] for name in ("events", "draws", "discards")] == [3, 30, 300]


def test_a_later_version_is_refused(tmp_path):
    path = shutil.copy(VERSION_1, tmp_path)
    with h5netcdf.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(ValueError, match=r"version_1\.nc: it has format version 2.*Upgrade"):
        dc.load_result(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.nc", b"", "it is empty"),
        ("a.nc", b"<html>Not found</html>", "not netCDF, since it starts with b'<html>"),
        ("a.nc", b"CDF\x01" + bytes(28), "Result.save did not write it"),
        ("a.csv", b"time,X\n0,1\n", "CSV is only an export"),
        *(("a.nc", VERSION_1.read_bytes()[:size], "truncated or damaged") for size in (5, 100, 3000, -1)),
    ],
    ids=lambda value: len(value) if isinstance(value, bytes) else None,
)
def test_other_files_are_refused(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=f"cannot load .*{name}: .*{message}"):
        dc.load_result(tmp_path / name)


def test_foreign_and_missing_files_are_refused(tmp_path):
    xr.Dataset({"X": ("time", [1, 2])}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match=r"Result\.save did not write it"):
        dc.load_result(tmp_path / "a.nc")
    with pytest.raises(FileNotFoundError, match=r"cannot read .*b\.nc"):
        dc.load_result(tmp_path / "b.nc")


def test_damage_to_the_data_is_noticed(tmp_path):
    path = tmp_path / "a.nc"
    holding(np.random.default_rng(1).random((50, 1000))).save(path)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        dc.load_result(path)


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def fail(*arguments):
        raise OSError("the disk is full")

    path = Path(shutil.copy(VERSION_1, tmp_path))
    monkeypatch.setattr(netcdf, "_write", fail)
    with pytest.raises(OSError, match="full"):
        simulated().save(path)
    assert path.read_bytes() == VERSION_1.read_bytes()
    assert list(tmp_path.iterdir()) == [path]


def test_an_unknown_extension_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"'\.xlsx' is no result format\. Use \.nc or \.csv"):
        simulated().save(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    "kind", ["one run", "a range of runs", "a sweep", "a sweep of one run", "values for each run of a sweep"]
)
def test_csv_holds_the_table_to_the_last_digit(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(csv_table, "_CELLS_AT_ONCE", 50)
    result = RESULTS[kind]()
    result.save(tmp_path / "a.csv")
    expected = result.to_dataframe()
    table = pd.read_csv(tmp_path / "a.csv", dtype=str)
    for label, column in expected.items():
        table[label] = [(int if column.dtype.kind == "i" else float)(text) for text in table[label]]
    pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "+A", "-A", "@SUM(A1)", "\t=A1", 'a,"b"\r=1']
    result = holding(np.zeros((1, 1)))
    dataclasses.replace(result, _data=dict.fromkeys(names, result["X"])).save(tmp_path / "a.csv")
    header, _ = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header[2:] == ["'=1+1", "'+A", "'-A", "'@SUM(A1)", "'=A1", 'a,"b" =1']

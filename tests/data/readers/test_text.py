"""Long tables and the text exports of solvers and loggers, in several spellings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from data.layout import Layout
from data.readers.assembly import recorded
from data.readings.files import read_readings
from data.sources import as_dataset
from data.support.errors import InputError
from data.trajectories import Trajectory

RNG = np.random.default_rng(0)
T, X, Y = np.arange(1, 6) / 4, np.repeat([0.5, 1, 1.75], 2), np.tile([-1.25, 2.5], 3)
U, V = RNG.normal(size=(2, 5, 6)).round(4)
HOURS = np.datetime64("2021-07-13T22", "us") + np.arange(5) * np.timedelta64(1, "h")
# The delimiter, the decimal mark, the encoding, the line's end and the letter case.
STYLES = [
    (",", ".", "utf-8", "\n", str),
    ("\t", ",", "utf-16", "\r\n", str.upper),
    (";", ",", "cp1252", "\r\n", str.lower),
    ("   ", ".", "utf-8-sig", "\r", str),
    ("  ", ",", "utf-8", "\n", str.upper),
]


@pytest.fixture(params=STYLES, ids=lambda style: f"{style[0]!r}{style[1]}{style[2]}")
def write(request, tmp_path):
    """Lines are text as it stands, or cells that are joined in the style."""
    delimiter, mark, encoding, end, case = request.param

    def cell(value):
        if isinstance(value, str):
            return f'"{value}"' if (delimiter.strip() or delimiter[0]) in value and value[0] not in "%#(" else value
        return str(value).replace(".", mark)

    def write(name, *lines):
        text = end.join(line if isinstance(line, str) else delimiter.join(map(cell, line)) for line in lines) + end
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(case(text).encode(encoding))
        return tmp_path / name

    write.delimiter = delimiter
    return write


@pytest.fixture
def plain(tmp_path):
    def plain(*lines, name="a.csv"):
        (tmp_path / name).write_text("".join(",".join(map(str, line)) + "\n" for line in lines), "utf-8")
        return tmp_path / name

    return plain


def check(source, fields=(U, V), dt=0.25, **options):
    dataset = as_dataset(source, **options)
    (run,) = dataset.trajectories
    assert_allclose(run.states[:].reshape(5, len(fields), 6), np.stack(fields, axis=1))
    assert_allclose(list(dataset.layout.points.values()), [X, Y])
    assert dataset.layout.dt == dt
    return dataset


def attached(path, times=T):
    dataset = as_dataset(U)
    run = Trajectory("run", U, times=times)
    return recorded.attach(dataset.with_trajectories(run), "readings", [path]).trajectories[0].readings


def estimated(path, sensors):
    return read_readings(path, sensors, Layout((6,)))


def test_a_long_table_of_a_field_in_any_order_of_rows(write):
    rows = [(k * 6 + i, T[k], X[i], Y[i], U[k, i], V[k, i]) for i in range(6) for k in (2, 0, 1, 4, 3)]
    check(write("a.csv", ("index", "t", "x", "y", "u", "v"), *rows[::-1]))


def test_a_long_table_with_a_column_of_variables_or_of_runs(plain):
    rows = [
        (T[k], X[i], Y[i], name, f[k, i]) for name, f in zip("uv", (U, V), strict=True) for k, i in np.ndindex(5, 6)
    ]
    check(plain(("time", "lat", "lon", "variable", "value"), *rows))
    runs = as_dataset(plain(("time", "x", "y", "run", "u"), *rows[1:])).trajectories
    assert_array_equal([run.states[:] for run in runs], [np.where(np.arange(30).reshape(5, 6), U, np.nan), V])
    with pytest.raises(InputError, match=r"lines 2 and 32 give different values.*column 'run'"):
        as_dataset(plain(("time", "x", "y", "u"), *[(*row[:3], row[4]) for row in rows]))


def test_positions_under_any_name_are_told_by_their_recurring_but_not_without_a_header(plain):
    rows = [(T[k], X[i], Y[i], U[k, i]) for k, i in np.ndindex(5, 6)]
    check(plain(("time", "chainage", "depth", "u"), *rows), [U])
    with pytest.raises(InputError, match="no header"):
        as_dataset(plain(*rows))


@pytest.mark.parametrize("corner", ["", "nan", "t"])
def test_positions_along_the_top_are_no_row_of_values(plain, corner):
    dataset = as_dataset(plain((corner, *np.arange(6) / 2), *np.column_stack([T, U])))
    assert_array_equal(dataset.trajectories[0].states[:], U)
    assert (dataset.layout.coordinates["x"][-1], dataset.layout.dt) == (2.5, 0.25)


def test_a_date_without_a_year_and_a_year_without_a_date(plain):
    for names, times, dt in (
        (("Month", "Day"), [(2, 27), (2, 28), (3, 1), (3, 2), (3, 3)], 86400),
        (("year",), [[1990 + k] for k in range(5)], 1),
    ):
        dataset = as_dataset(plain((*"abcdef", *names), *([*U[k], *times[k]] for k in range(5))))
        assert (dataset.layout.shape, dataset.layout.dt) == ((6,), dt)


def test_columns_called_x_y_z_or_t_are_values_where_they_cannot_be_positions_or_times(plain):
    assert_array_equal(as_dataset(plain("txyz", *np.column_stack([T, U[:, :3]]))).trajectories[0].states[:], U[:, :3])
    for k in range(5):
        path = plain("xyt", *zip(X, Y, U[k], strict=True), name=f"b{k}.csv")
    check(path.with_name("b*"), [U], dt=1)
    with pytest.raises(InputError, match="moving sensor"):
        as_dataset(plain("txyu", *np.column_stack([T, U[:, :3]])))


def test_counters_and_an_unnamed_time_are_never_data(plain):
    for header in (("", "time"), ("No.", "Time (s)"), ("Time Step", "flow-time"), ("id", "t")):
        dataset = as_dataset(plain((*header, *"abcdef"), *([k + 1, T[k], *U[k]] for k in range(5))))
        assert_array_equal(dataset.trajectories[0].states[:], U)
        assert dataset.layout.dt == 0.25
    assert_array_equal(as_dataset(plain(*np.column_stack([T, U]))).trajectories[0].states[:], U)


@pytest.mark.parametrize("step", [False, True])
def test_fluents_export_of_a_field(write, step):
    names = ("cellnumber", "x-coordinate", "y-coordinate", "pressure", "x-velocity", "x-coordinate")
    for k in range(5):
        path = write(
            f"plate-{5 * k:04d}" if step else f"plate-{T[k]:f}",
            names,
            *zip(range(1, 7), X, Y, U[k], V[k], X, strict=True),
        )
    check(path.parent, dt=5 if step else 0.25)


def test_fluents_report_file(write):
    header = ['"probes-rfile"', '"Time Step" "flow-time etc.."', '("Time Step" "wall temp" "outlet" "flow-time")']
    rows = [(k + 1, *U[k, :2], T[k]) for k in range(5)]
    path = write("probes.out", *header, *rows[:3], *header, *rows[3:])
    assert_array_equal(attached(path), U[:, :2])
    assert_array_equal(estimated(path, ["outlet", "wall temp"]).times, T)


@pytest.mark.parametrize("version", [8, 10])
def test_davis(write, version):
    title = '#DaVis 8.4.0 2D-vector 16 2 3 "position" "mm" "position" "mm" "velocity" "m/s"'
    title = title if version == 8 else '#DaVis 10.x 2C vector field 4 2 3 "x [mm]";"y [mm]";"Vx [m/s]";"Vy [m/s]"'
    for k in range(5):
        path = write(f"B0000{k + 1}.txt", title, *zip(X, Y, U[k], V[k], strict=True))
    check(path.parent, dt=1)


def test_openfoams_sampled_surface(write):
    for k in range(5):
        rows = zip(X, Y, [0.005] * 6, U[k], V[k], strict=True)
        path = write(f"{T[k]:g}/U_plane.raw", "# U  POINT_DATA 6", "#  x  y  z  U_x  U_y", *rows)
    check(path.parent.parent)


@pytest.mark.parametrize("old", [False, True])
def test_openfoams_probes(write, old):
    header = [f"# Probe {i} ({X[i]} {Y[i]} 0)" for i in range(6)] + ["#  Probe 0 1 2 3 4 5", "#   Time"]
    if old:
        header = [f"#  {name}  {'  '.join(map(str, p))}" for name, p in zip("xyz", (X, Y, 0 * X), strict=True)] + [
            "# Time"
        ]
    path = write("p", *header, *np.column_stack([T, U]))
    check(path, [U])
    assert_array_equal(attached(path), U)
    assert_array_equal(estimated(path, [f"probe{i}" for i in range(1, 7)]).values, U)


def test_openfoams_probes_of_a_vector_and_one_outside_the_mesh(tmp_path):
    header = "".join(f"# Probe {i} ({X[i]} {Y[i]} 0){'  # Not Found' * (i == 0)}\n" for i in range(6)) + "# Time\n"
    u = np.where(np.arange(6) == 0, -1e300, U)
    rows = "".join(f"{T[k]}\t" + "\t".join(f"({u[k, i]} {V[k, i]} 0)" for i in range(6)) + "\n" for k in range(5))
    (tmp_path / "U").write_text(header + rows)
    check(tmp_path / "U", [np.where(u < -9, np.nan, u), V], variable="U:0,U:1")


@pytest.mark.parametrize("names", [("T (K)", "u"), ("ht.tfluxMag_of_the_solid (W/m^2)", "spf.U (m/s)")])
def test_comsol(write, names):
    gap = " " if len(names[0]) > 9 and not write.delimiter.strip() else write.delimiter
    header = gap.join(["% X", "Y", *(f"{name} @ t={t}" for t in T for name in names)])
    rows = np.column_stack([X, Y, np.stack([U, V], axis=1).reshape(10, 6).T])
    dataset = check(write("a.txt", "% Model:  a.mph", "% Date:  Mar 15 2023, 09:30", "% Dimension:  2", header, *rows))
    assert dataset.layout.units[0].lower() == names[0].partition("(")[2][:-1].lower()


def test_comsols_sweep_is_runs_with_their_parameters(plain):
    header = ["% x", "y", *(f"T (K) @ t={t}, Re={re}" for re in (40, 60) for t in T)]
    runs = as_dataset(plain(["% Model", "a.mph"], header, *np.column_stack([X, Y, U.T, V.T]))).trajectories
    assert [run.parameters for run in runs] == [{"Re": 40}, {"Re": 60}]
    assert_array_equal([run.states[:] for run in runs], [U, V])


def test_stations_in_rows_and_dates_in_columns(plain):
    check(plain(["station", "x", "y", *map(str, HOURS)], *zip("abcdef", X, Y, *U, strict=True)), [U], dt=3600)


@pytest.mark.parametrize("packing", ["point", "block", "shared", "untimed", "files"])
def test_tecplot(write, packing):
    lines = ["# made by a solver", 'TITLE = "wake, 2"', 'VARIABLES = "X [m]", "Y [m]"', '"U" "V"']
    for k in range(5):
        time = "" if packing == "untimed" else f" STRANDID=1, SOLUTIONTIME={T[k]}"
        zone = [f'ZONE T="step {k}"', time, f" I=2, J=3, DATAPACKING={'BLOCK' if packing == 'block' else 'POINT'}"]
        if packing == "shared" and k:
            zone += [" VARSHARELIST=([1-2]=1)", *zip(U[k], V[k], strict=True)]
        else:
            zone += [X, Y, U[k], V[k]] if packing == "block" else zip(X, Y, U[k], V[k], strict=True)
        lines = [*lines[:4], *zone] if packing == "files" else lines + zone
        path = write(f"wake{k if packing == 'files' else ''}.dat", *lines)
    check(path.parent, dt=None if packing == "untimed" else 0.25)


def test_tecplots_finite_elements_with_values_at_the_cells(tmp_path):
    zone = "ZONE N=4, E=2, ZONETYPE=FETRIANGLE, DATAPACKING=BLOCK, VARLOCATION=([3]=CELLCENTERED), SOLUTIONTIME="
    text = f"variables = x, y, p\n{zone}0\n0 3 0 3\n2*0 2*3\n1.5D0 2\n1 2 3\n2 4 3\n"
    (tmp_path / "a.dat").write_text(f"{text}{zone}2\nVARSHARELIST=([1,2]) CONNECTIVITYSHAREZONE=1\n3 4\n")
    dataset = as_dataset(tmp_path / "a.dat")
    assert_array_equal(dataset.trajectories[0].states[:], [[1.5, 2], [3, 4]])
    assert (dataset.layout.points["x"].tolist(), dataset.layout.dt) == ([1, 2], 2)
    (tmp_path / "a.dat").write_text(text[:-4])
    with pytest.raises(InputError, match=r"zone 1 has 14 numbers.*16"):
        as_dataset(tmp_path / "a.dat")


@pytest.mark.parametrize("columns", ["One", "No", "Multi"])
@pytest.mark.parametrize(("delimiter", "mark"), [("\t", "."), ("\t", ","), (",", ".")])
def test_labview(tmp_path, columns, delimiter, mark):
    lines = [
        "LabVIEW Measurement|",
        "Writer_Version|2",
        f"X_Columns|{columns}",
        "Date|2015/09/23",
        "***End_of_Header***|",
    ]
    for span in (range(3), range(3, 5)):
        lines += ["|", "Channels|2|", "Samples|3|3", f"X0|{T[span[0]]}|{T[span[0]]}", "Delta_X|0.25|0.25"]
        lines += ["***End_of_Header***||", f"X_Value|inlet|{'X_Value|' * (columns == 'Multi')}outlet|Comment"]
        for k in span:
            time = "" if columns == "No" else T[k]
            lines.append(f"{time}|{U[k, 0]}|{f'{time}|' * (columns == 'Multi')}{U[k, 1]}" + "|valve opened" * (k == 1))
    (tmp_path / "a.lvm").write_text("\n".join(lines).replace(".", mark).replace("|", delimiter))
    assert_array_equal(attached(tmp_path / "a.lvm"), U[:, :2])
    assert_array_equal(estimated(tmp_path / "a.lvm", ["outlet", "inlet"]).values, U[:, 1::-1])


def test_long_readings(write):
    rows = [(str(HOURS[k]), name, U[k, i], "K", 1) for k in range(5) for i, name in enumerate(["inlet", "Süd"])]
    path = write("a.csv", ("Time", "Sensor", "Value", "unit", "quality"), *rows[:3], *rows[:3:-1])
    expected = np.where(np.arange(10).reshape(5, 2) == 3, np.nan, U[:, :2])
    assert_array_equal(attached(path, HOURS), expected)
    assert_array_equal(estimated(path, ["süd", "inlet"]).values, expected[:, ::-1])
    assert_array_equal(as_dataset(path).trajectories[0].states[:], expected)


def test_long_readings_that_are_polled_one_after_another_or_have_numbers_for_names(plain):
    rows = [(HOURS[k] + np.timedelta64(2 * i, "s"), 101 + i, U[k, i]) for k, i in np.ndindex(5, 6)]
    readings = estimated(plain(("timestamp", "sensor_id", "value"), *rows), [str(101 + i) for i in range(6)])
    assert_array_equal(readings.values, U)
    assert_array_equal(readings.times, HOURS)


@pytest.mark.parametrize(
    ("header", "spelling", "ahead"),
    [
        ('"Date Time, GMT-05:00"', "%m/%d/%y %I:%M:%S %p", -300),
        ("time (utc+5:30)", "%d.%m.%Y %H:%M", 330),
        ("Timestamp [CEST]", "%d-%b-%Y %H:%M", 120),
        ("Zeit (Europe/Berlin)", "%Y-%m-%d %H:%M", 120),
        ("Date,Time (UTC-8)", "%Y%m%d,%H:%M", -480),
        ("time (GMT+1)", "%Y-%m-%dT%H:%M+03:00", 180),
        ("datetime,tz_cd", "%Y-%m-%d %H:%M,EDT", -240),
        ("Time zone: UTC+02:00\n#,time", "%Y-%m-%d %H:%M", 120),
        ("Year,Month,Day,Hour", "%Y,%m,%d,%H", 0),
        ("TAG,MONAT,JAHR,STUNDE,MINUTE", "%d,%m,%Y,%H,%M", 0),
        ("YY,MM,DD,hh,mm", "%y,%m,%d,%H,%M", 0),
        ("time (Etc/GMT+5)", "%Y-%m-%d %H:%M", -300),
        ("TIMESTAMP_START", "%Y%m%d%H%M", 0),
        ("STATIONS_ID,MESS_DATUM", "44,%Y%m%d%H", 0),
        ("YYYYMMDD,HH", "%Y%m%d,%H", 0),
        ("_start,_time", "2021-01-01T00:00Z,%Y-%m-%dT%H:%MZ", 0),
        ("year,doy,hour", "%Y,%j,%H%M", 0),
        ("year,month,day,time", "%Y,%b,%d,%H:%M", 0),
        ("date,hour (UTC+1)", "%Y-%m-%d,%H", 60),
    ],
)
def test_stated_times_are_used(plain, header, spelling, ahead):
    local = HOURS + np.timedelta64(ahead, "m")
    names = [f'"Temp, °C (LGR S/N: 1, LBL: {name})"' for name in ("north", "south")]
    rows = ([k + 1, f"{local[k].item():{spelling}}", *U[k, :2]] for k in range(5))
    path = plain([header if "#" in header else f"#,{header}", *names], *rows)
    (run,) = as_dataset(path).trajectories
    readings = estimated(path, ["north", "south"])
    assert_array_equal([run.times, readings.times], [HOURS] * 2)
    assert_array_equal([run.states[:], readings.values, attached(path, HOURS)], [U[:, :2]] * 3)


def test_a_zone_with_several_meanings_is_refused(plain):
    with pytest.raises(InputError, match="CST names more than one time zone"):
        as_dataset(plain(("time (CST)", "a", "b"), *zip(HOURS, *U.T[:2], strict=True)))


def test_a_zone_in_the_row_of_units_is_used(plain):
    path = plain(
        ("time", "a", "b"), ("UTC+01:00", "K", "K"), *zip(HOURS + np.timedelta64(1, "h"), *U.T[:2], strict=True)
    )
    assert_array_equal(attached(path, HOURS), U[:, :2])


def test_a_counter_of_any_name_before_the_time_is_no_value(plain):
    path = plain(("Lfd", "time", "a", "b"), *zip(range(1, 6), T, *U.T[:2], strict=True))
    assert_array_equal([attached(path), as_dataset(path).trajectories[0].states[:]], [U[:, :2]] * 2)


def test_what_describes_the_points_is_no_field_unless_it_is_named(plain, said):
    rows = ((T[k], X[i], Y[i], 0.0, 7.5 * i, U[k, i], V[k, i]) for k, i in np.ndindex(5, 6))
    path = plain(("t", "x", "y", "depth", "slope", "u", "v"), *rows)
    check(path)
    assert "depth, slope (it never changes)" in said.text
    check(path, [np.tile(7.5 * np.arange(6), (5, 1))], variable="slope")


def test_a_quantity_that_is_seldom_recorded_stays_a_field(plain):
    seldom = np.where(np.arange(5)[:, None] % 3, np.nan, V)
    rows = ((T[k], X[i], Y[i], U[k, i], seldom[k, i]) for k, i in np.ndindex(5, 6))
    check(plain(("t", "x", "y", "u", "v"), *rows), (U, seldom))


@pytest.mark.parametrize(
    "head",
    [
        "# time = {t}\n# xi eta u v",
        "# solved at t={t} s\n# face_x face_y u v",
        "% Model: a.mph\n% Version: COMSOL 6.1\n% x  y  u (m/s) @ t={t}  v (m/s) @ t={t}",
        'TITLE="a zone" VARIABLES="X mm", "Y mm", "U", "V", DATASETAUXDATA a="b" ZONE I=2, J=3, SOLUTIONTIME={t}',
    ],
)
def test_a_step_states_its_time_and_positions_in_its_own_way(tmp_path, head):
    for k in range(5):
        np.savetxt(tmp_path / f"a{k}.dat", np.c_[X, Y, U[k], V[k]], header=head.format(t=T[k]), comments="")
    check(tmp_path)


@pytest.mark.parametrize("zones", [1, 5])
@pytest.mark.parametrize("clock", ["t", "Time"])
def test_tecplots_time_and_indices_among_the_variables(tmp_path, zones, clock):
    rows = np.array([(i + 1, X[i], Y[i], T[k], U[k, i], V[k, i]) for k, i in np.ndindex(5, 6)])
    with (tmp_path / "a.dat").open("w") as file:
        print(f"VARIABLES = I, X, Y, {clock}, U, V", file=file)
        for part in np.split(rows, zones):
            np.savetxt(file, part, "%g", header=f"ZONE I=6, J={5 // zones}, F=POINT", comments="")
    check(tmp_path / "a.dat")


@pytest.mark.parametrize("place", ["Point Probe {}", "Point: (0.{}, 0.2)"])
def test_comsols_table_of_probes(tmp_path, place):
    names = " ".join(f"Temperature (K), {place.format(i)}" for i in range(3))
    np.savetxt(tmp_path / "a.txt", np.c_[T, U[:, :3]], header=f"Model: a.mph\nTime (s)       {names}", comments="% ")
    assert_array_equal(attached(tmp_path / "a.txt"), U[:, :3])


def test_openfoams_sampled_tensor_has_positions_that_its_header_does_not_name(tmp_path):
    for k in range(5):
        (tmp_path / str(T[k])).mkdir()
        rows = np.c_[X, Y, 0 * X, np.outer(U[k], range(1, 7))]
        np.savetxt(tmp_path / f"{T[k]}/R_plane.raw", rows, header="R  FACE_DATA 6\n xx  xy  xz  yy  yz  zz")
    check(tmp_path, [U * i for i in range(1, 7)])


def test_openfoams_folder_of_probes(tmp_path):
    (tmp_path / "0").mkdir()
    header = "".join(f"Probe {i} ({X[i]} {Y[i]} 0)\n" for i in range(6)) + "Time"
    for name, values in (("T", U), ("p", V)):
        np.savetxt(tmp_path / "0" / name, np.c_[T, values], header=header)
    check(tmp_path)


def test_labviews_names_are_unescaped_and_its_channels_share_one_rate(tmp_path):
    text = "LabVIEW Measurement\t\nSeparator\tTab\nDelta_X\t0.25\t{}\nX_Value\ta\\2C left\tb\n\t1\t2\n\t3\t4\n"
    (tmp_path / "a.lvm").write_text(text.format(0.25))
    assert estimated(tmp_path / "a.lvm", ["b", "a, left"]).values.tolist() == [[2, 1], [4, 3]]
    (tmp_path / "a.lvm").write_text(text.format(0.5))
    with pytest.raises(InputError, match="Delta_X"):
        estimated(tmp_path / "a.lvm", ["b"])


@pytest.mark.parametrize("static", ["", ", STRANDID=0, SOLUTIONTIME=0"])
def test_a_static_tecplot_zone_is_named_as_left_out(tmp_path, said, static):
    zones = "".join(f"ZONE I=2, F=POINT, STRANDID=1, SOLUTIONTIME={t}\n0 {t}\n1 5\n" for t in range(3))
    (tmp_path / "a.dat").write_text(f'VARIABLES = x, u\nZONE T="wall", I=2, F=POINT{static}\n2 9\n3 9\n{zones}')
    assert_array_equal(as_dataset(tmp_path / "a.dat").trajectories[0].states[:], [[0, 5], [1, 5], [2, 5]])
    assert "left out:  zone 1 'wall' (static" in said.text


@pytest.mark.parametrize("header", ["time,a [degC],b [degC]", "time,a,b\ns,degC,degC", "time,x,T (degC)"])
def test_a_field_takes_its_unit_from_the_header(tmp_path, header):
    rows = [f"{t},{x},{t * t + 0.5}" for t in range(4) for x in ((0, 1) if ",x," in header else (1.5 * t * t,))]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    assert as_dataset(tmp_path / "a.csv").layout.units == ("degC",)


def test_a_parquet_file_is_a_table_like_any_other(tmp_path):
    pandas = pytest.importorskip("pandas")
    pytest.importorskip("pyarrow")
    columns = {"t": np.repeat(T, 6), "x": np.tile(X, 5), "y": np.tile(Y, 5), "u": U.ravel(), "v": V.ravel()}
    pandas.DataFrame(columns).to_parquet(tmp_path / "a.parquet")
    check(tmp_path)


def test_times_that_may_be_a_spreadsheets_days_are_named_and_the_advice_works(plain, said):
    rows = [(45000 + hour / 24, hour**2, 1.5) for hour in range(6)]
    as_dataset(plain(("time", "a", "b"), *rows))
    assert "call the column 'time (d)'" in said.text
    assert as_dataset(plain(("time (d)", "a", "b"), *rows)).layout.time_units == "d"

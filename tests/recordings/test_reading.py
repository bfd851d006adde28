from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from rosbags import rosbag1
from rosbags.typesys import Stores, get_typestore

from psmlab.common.errors import InputError
from psmlab.recordings import FileOptions, read_recording
from support import SAMPLES

POINTS = np.array(
    [(0.01, -0.02, -0.1), (0.015, -0.021, -0.11), (0.02, 0.5, -0.12), (0.025, 1e-18, -0.13), (0.03, 0, -0.14)]
)
CLEAN = "x,y,z\n" + "".join(f"{x},{y},{z}\n" for x, y, z in POINTS)
ROWS = CLEAN.split("\n", 1)[1]
reuses_its_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def read(content, encoding="utf-8", **options):
    Path("file.csv").write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return read_recording("file.csv", FileOptions(**options))


ORDINARY = {
    "no header": ROWS,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "legacy code page": ("Bahn für Übung 3\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "Excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "MATLAB's save -ascii": "".join(f"  {x:15.7e} {y:15.7e} {z:15.7e}\n" for x, y, z in POINTS),
    "NumPy's commented header": "# x y z\n" + ROWS,
    "title": "Circle, second try, 2026\n\n" + CLEAN,
    "padded title": "Run 3,,\n" + ROWS,
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "case and spaces": CLEAN.upper().replace(",", " , "),
    "quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "pandas' index": "".join(f"{k - 1 if k else ''},{line}\n" for k, line in enumerate(CLEAN.splitlines())),
    "pandas' default header": "0,1,2\n" + ROWS,
    "rostopic echo -p": "%time,field.header.seq,field.pose.position.x,field.pose.position.y,field.pose.position.z\n"
    + "".join(f"17000000000{k}0000000,{k},{row}\n" for k, row in enumerate(ROWS.split())),
    "a column of text": "".join(f"{line},{'left' if k else 'label'}\n" for k, line in enumerate(CLEAN.splitlines())),
    "rows for columns": "".join(",".join(map(str, axis)) + "\n" for axis in POINTS.T),
    "named rows": "".join(f"{name},{','.join(map(str, POINTS[:, k]))}\n" for k, name in ((2, "z"), (0, "x"), (1, "y"))),
    "units in the header": "X (mm),y [cm],z_m\n" + "".join(f"{1e3 * x},{100 * y},{z}\n" for x, y, z in POINTS),
    "a row of units": "x,y,z\nmm,mm,mm\n" + "".join(f"{x},{y},{z}\n" for x, y, z in 1e3 * POINTS),
}


@pytest.mark.parametrize("form", ORDINARY)
def test_ordinary_files_give_the_result_of_the_clean_one(form):
    assert_allclose(read(ORDINARY[form]).position, POINTS, rtol=1e-12)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.015", "0.0l5"), r"row 3, column 1 \(x\): '0.0l5' is not a finite number"),
        (ROWS.replace("-0.02,", "oops,"), r"row 1, column 2: 'oops'"),
        ("title\n\n" + CLEAN.replace("0.5", ""), r"row 6, column 2 \(y\): the cell is empty"),
        (ROWS.replace("0.015", "#DIV/0!"), r"row 2, column 1: '#DIV/0!'"),
        (CLEAN.replace("0.5", "NaN"), r"row 4, column 2"),
        (CLEAN + "1,2,3,4\n", "row 7: it has 4 cells"),
        (CLEAN + "1,2\n", r"row 7, column 3 \(z\): the cell is empty"),
        ("t,x,y,z\n0,0,0,0\n2,0,0,0\n1,0,0,0\n", r"row 4, column 1 \(t\): time runs backward"),
        ("x;y;z\n1,5;2.5;3\n", "one decimal mark"),
        ("x,y,z\n1,2,3,4\n5,6,7,8\n", "the header has 3 names"),
        ("x,y,depth\n1,2,3\n", "no column for z"),
        ("x,x,z\n1,2,3\n", "both hold x"),
        ("tme,x,y,z\n0,1,2,3\n", "Did you mean 'time'"),
        ("x (mm),y,z\n1,2,3\n", "'y' has no unit"),
        ("x (ft),y,z\n1,2,3\n", "unknown unit 'ft'"),
        ("x,y,z,roll,pitch,yaw\n1,2,3,0,0,0\n", "Euler angles"),
        ("x,y,z,q0,q1,q2,q3\n1,2,3,1,0,0,0\n", "qx, qy, qz, qw"),
        ("x,y,z,qx,qy,qz,qw\n1,2,3,0,0,0,0\n", "length is 0"),
        ("1,2,3,0,0,0,1\n1,2,3,0,0,0,1\n", "7 columns and no header. If they are joints, add --joints"),
        ("x,y,z\n", "no rows of numbers"),
        ("", "is empty"),
        (b"PK\x03\x04\x00\x00\x08\x00 a spreadsheet", "not a text file"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_options_that_contradict_the_file_are_refused():
    with pytest.raises(InputError, match="header says mm, but the options say cm"):
        read("x_mm,y_mm,z_mm\n1,2,3\n", units="cm")
    with pytest.raises(InputError, match="10 Hz, which contradicts --rate 200"):
        read("t,x,y,z\n0,0,0,0\n0.1,0,0,0\n", rate=200)
    with pytest.raises(InputError, match="may be time or yaw"):
        read("0,0,0,0,0,0,0\n1,0,0,0,0,0,0\n2,0,0,0,0,0,0\n", joints=True)


def test_joint_columns_are_found_by_name_in_any_order():
    header = "Time (ms),outer_pitch (deg),outer_yaw (deg),insertion (mm),roll (deg),wrist yaw (rad),wrist_pitch (rad)"
    recording = read(header + "\n1000,90,45,120,0,0.1,0.2\n1010,90,45,120,0,0.1,0.2\n")
    assert_allclose(recording.q[0], [np.pi / 4, np.pi / 2, 0.12, 0, 0.2, 0.1])
    assert_allclose(recording.t, [0, 0.01])


@reuses_its_folder
@given(
    st.lists(st.tuples(*[st.floats(-1e3, 1e3)] * 3), min_size=1, max_size=12),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.booleans(),
)
def test_any_numbers_in_any_dialect_come_back_exactly(points, dialect, encoding, newline, header):
    delimiter, mark = dialect
    rows = [delimiter.join("xyz")] * header + [
        delimiter.join(repr(x).replace(".", mark) for x in row) for row in points
    ]
    assert read(newline.join(rows), encoding).position.tolist() == [list(row) for row in points]


@reuses_its_folder
@given(st.one_of(st.binary(max_size=80), st.text('xyzt01.,;-e"\t\n #(m)', max_size=60)))
def test_any_content_is_read_as_finite_numbers_or_refused(content):
    try:
        recording = read(content)
    except InputError as error:
        assert "file.csv" in str(error)
    else:
        assert np.isfinite(recording.position).all()


def test_a_file_beyond_the_size_limit_is_refused_unread():
    with Path("huge.csv").open("wb") as file:
        file.truncate(5 * 2**30)
    with pytest.raises(InputError, match="the limit is 4,096 MiB"):
        read_recording("huge.csv")


def test_npy_shapes(blender):
    poses = blender.forward_kinematics(np.linspace([0, 0, 0.1, 0, 0, 0], [0.3, 0.2, 0.2, 1, 0, 0], 9))
    for array in (poses, np.moveaxis(poses, 0, 2), poses[:, :3, 3], poses[:, :3, 3].T):
        np.save("a.npy", array)
        assert_allclose(read_recording("a.npy").position, poses[:, :3, 3])
    for array, message in (
        (np.zeros((9, 7)), "--joints"),
        (poses.mT, "transposed"),
        (np.zeros(5), "shape"),
        (np.array([{"a": 1}]), "pickled objects are not loaded"),
    ):
        np.save("a.npy", array)
        with pytest.raises(InputError, match=message):
            read_recording("a.npy")


def write_ros1_bag(topics):
    store = get_typestore(Stores.ROS1_NOETIC)
    kind, types = "sensor_msgs/msg/JointState", store.types
    with rosbag1.Writer("a.bag") as writer:
        for topic, (names, rows) in topics.items():
            connection = writer.add_connection(topic, kind, typestore=store)
            for k, (seconds, values) in enumerate(rows):
                header = types["std_msgs/msg/Header"](k, types["builtin_interfaces/msg/Time"](seconds, 0), "")
                message = types[kind](header, names, *(np.array(values, float) * factor for factor in (1, 2, 3)))
                writer.write(connection, k + 1, store.serialize_ros1(message, kind))


def test_a_ros1_bag_with_old_names_invalid_samples_and_a_slower_jaw():
    names = [f"outer_{name}" for name in ("pitch", "yaw", "insertion", "roll", "wrist_pitch", "wrist_yaw")]
    arm = (names, [(0, [0] * 6), *((t, [1, 2, 3, 4, 5, t]) for t in (10, 11, 11, 12))])
    write_ros1_bag(
        {"/PSM1/measured_js": arm, "/PSM1/jaw/measured_js": (["jaw"], [(10, [0]), (12, [1])]), "/PSM2/measured_js": arm}
    )
    with pytest.raises(InputError, match="--name"):
        read_recording("a.bag")
    recording = read_recording("a.bag", FileOptions(name="PSM1"))
    assert recording.t.tolist() == [0, 1, 2] and recording.q[1].tolist() == [2, 1, 3, 4, 5, 11, 0.5]
    assert_allclose(recording.effort, 3 * recording.q)


def test_a_state_that_was_published_twice_is_dropped_though_its_stamp_is_earlier():
    assert len(read_recording(SAMPLES / "inputs/repeat_280ns_back.bag").t) == 299


def test_a_bag_with_no_tool_or_no_sense(tmp_path):
    write_ros1_bag(
        {"/PSM1/measured_js": (["yaw", "pitch", "insertion", *(f"disc_{k}" for k in "1234")], [(1, [0] * 7)])}
    )
    with pytest.raises(InputError, match="no tool is engaged"):
        read_recording("a.bag")
    (tmp_path / "b.bag").write_text("nonsense")
    with pytest.raises(InputError, match="cannot be read as a ROS bag"):
        read_recording("b.bag")

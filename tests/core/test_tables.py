import pytest

from ukemi_core.errors import InputError
from ukemi_core.tables import LENGTH, TIME, read_table


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table.csv").write_text(text, encoding=encoding, newline="")
    return read_table(tmp_path / "table.csv", {"time": TIME, "x": LENGTH}, max_rows=3).tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "time,x\n0,0.5\n1,-0.25\n",
        "My path\r\n\r\nX;Time;note\r\n0,5;0;a\r\n;;\r\n-0,25;1;b",
        '"time (ms)"\t"x [mm]"\n0\t500\n# back\n1e3\t-250\n',
        "# time_s, x_cm, x_speed\n 0, 50, 7\n 1, -25, 7,\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == [[0, 0.5], [1, -0.25]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1\n1,2\n", "no column time"),
        ("time,y\n0,1\n", "no column x"),
        ("time,x\n", "no rows"),
        ("time,x,x\n0,1,2\n", "column x twice"),
        ("time,x [in]\n0,1\n", "has x in 'in'"),
        ("time,x\n0,0,5\n", "line 2 has more cells"),
        ("time,x\n0,1\n1\n", "line 3, x: '' is not a number"),
        ("time,x\n0,nan\n", "'nan' is not a number"),
        ("time,x\n#N/A,1\n1,1\n", "'#N/A' is not a number"),
        ("time,x\n0,1e999\n", "not a number"),
        ("time,x\n" + "0,1\n" * 4, "limit of 3 rows"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)

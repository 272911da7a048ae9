"""RoboPlus files as editors and other computers leave them."""

import codecs

import pytest

from ukemi_control.motions.roboplus import read_mtn
from ukemi_core.errors import InputError

LINES = [
    "type=motion",
    "enable=0 1",
    "page_begin",
    "name=Bow 30°",
    "play_param=0 0 1 1.0 32",
    "step=512 560 0.000 0.500",
    "step=512 512 0.000 0.750",
    "page_end",
]


def read(tmp_path, robot, content):
    (tmp_path / "bow.mtn").write_bytes(content)
    (page,) = read_mtn(tmp_path / "bow.mtn", robot).pages.values()
    return page


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_motion_keeps_its_name_in_every_encoding(tmp_path, pendulum, encoding):
    page = read(tmp_path, pendulum, "\r\n".join(LINES).encode(encoding))
    assert (page.name, list(page.times)) == ("1 Bow 30°", [0.5, 1.25])


@pytest.mark.parametrize("stray", [b"\xe9", b"\x81", b"\x1a", codecs.BOM_UTF8])
def test_a_stray_byte_at_the_start_of_any_line_loses_no_step(tmp_path, pendulum, stray):
    for place in range(len(LINES) + 1):
        lines = [line.encode() for line in (*LINES, "")]
        lines[place] = stray + lines[place]
        assert list(read(tmp_path, pendulum, codecs.BOM_UTF8 + b"\n".join(lines)).times) == [0.5, 1.25]


def test_a_page_whose_beginning_is_damaged_is_not_passed_over(tmp_path, pendulum):
    with pytest.raises(InputError, match="line 6: this step is in no page"):
        read(tmp_path, pendulum, "\n".join(LINES).replace("page_begin", "page_bgin").encode())

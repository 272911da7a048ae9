import codecs
import subprocess
import sys

import numpy as np
import pytest

from ukemi_core import files
from ukemi_core.errors import InputError
from ukemi_core.tables import LENGTH, Sheet, read_table


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_read_alike(tmp_path, encoding, newline):
    path = tmp_path / "a.toml"
    path.write_bytes(f'name = "Zoë"{newline}rate = 50{newline}'.encode(encoding))
    assert files.read_toml(path) == {"name": "Zoë", "rate": 50}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_any_text_with_a_byte_order_mark_is_read_as_it_was_written(encoding):
    random = np.random.default_rng(0)
    for _ in range(100):
        text = "".join(random.choice(list("a =\n°éß€무릎ひざ🦿"), random.integers(1, 30)))
        assert files.decode_text(f"\ufeff{text}".encode(encoding)) == text


def test_no_stray_byte_spoils_the_rest_of_a_text_or_brings_its_mark_back():
    for byte in range(128, 256):
        for mark in (b"", codecs.BOM_UTF8):
            assert files.decode_text(mark + b"rate = 50 # " + bytes([byte]))[:-1] == "rate = 50 # "


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_sheet_whose_first_accent_comes_late_is_read_in_its_encoding(tmp_path, encoding):
    path = tmp_path / "a.csv"
    path.write_bytes(("x [mm];note\r\n" + "2;\r\n" * 5000 + "3;90° à gauche\r\n").encode(encoding))
    sheet = Sheet(path)
    header = next(header for header in sheet.headers() if header.delimiter == ";")
    assert list(sheet.rows(header))[-1] == ["3", "90° à gauche"]
    assert read_table(path, {"x": LENGTH}, 10_000).sum() == pytest.approx(10.003)


def test_the_help_does_not_wait_for_the_decoder():
    script = "import sys; from ukemi_cli.main import main; main(['--help']); sys.exit('bs4' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b'{"a": [1, 2', "truncated"),
        (b"[1]", "one JSON object"),
        (b'{"a": 1' + b" " * 5000 + bytes(100), "zero bytes, as after a power cut"),
        ('{"a": 1}'.encode("utf-16-le"), "not UTF-8"),
        (b"[" * 100_000, "limit of 64 levels"),
        (b'{"a":' * 65 + b"1" + b"}" * 65, "limit of 64 levels"),
    ],
)
def test_unreadable_json_names_its_cause(tmp_path, content, cause):
    (tmp_path / "a.json").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        files.read_json(tmp_path / "a.json")


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(files.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        files.read_text(tmp_path / "big")


def test_a_failed_write_keeps_the_old_content(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    files.write_text(tmp_path / "a", "old")
    monkeypatch.setattr(files.os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        files.write_text(tmp_path / "a", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_a_later_format_asks_for_an_upgrade():
    with pytest.raises(InputError, match="Upgrade Ukemi"):
        files.check_format({"format": "ukemi.policy", "version": 2}, "policy", 1, "p.json")


@pytest.mark.parametrize(
    "text", ["a." * 100_000 + "a = 1", "a = " + "[" * 70 + "]" * 70, "a = " + "{a = " * 5000], ids=len
)
def test_toml_nested_past_the_limit_is_refused(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match="limit of 64 levels"):
        files.read_toml(tmp_path / "a.toml")


def test_what_editing_and_pasting_leave_behind_is_passed_over_outside_strings(tmp_path):
    (tmp_path / "a.json").write_text('```json\n// mine\n{"a": "x//y,]", "b": [1, // one\n],}\n```')
    (tmp_path / "a.toml").write_text('```toml\na =\xa0"x//y,]"\nb = [1]\n```')
    assert files.read_json(tmp_path / "a.json") == files.read_toml(tmp_path / "a.toml") == {"a": "x//y,]", "b": [1]}

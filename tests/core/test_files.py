import pytest

from ukemi_core import files
from ukemi_core.errors import InputError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_marked_encodings_and_line_ends_read_alike(tmp_path, encoding, newline):
    path = tmp_path / "a.toml"
    path.write_bytes(f'name = "Zoë"{newline}rate = 50{newline}'.encode(encoding))
    assert files.read_toml(path) == {"name": "Zoë", "rate": 50}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b'{"a": [1, 2', "truncated"),
        (b"[1]", "one JSON object"),
        (b'{\n"a": "\xe9"}', r"not UTF-8 text \(line 2\)"),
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

"""Settings and stored files, as people and Windows save them."""

import json

import pytest

from uav_beam_env import InputError
from uav_beam_env.storage.files import read_versioned
from uav_beam_env.storage.resolving import read_config_file


@pytest.mark.parametrize("version", ['"1"', "1.0", '" 1.0"'])
def test_a_version_may_be_quoted(tmp_path, version):
    (tmp_path / "a.toml").write_text(f"format_version = {version}\nsnr_db = 10")
    (tmp_path / "a.json").write_text(f'{{"format": "ours", "format_version": {version}}}')
    assert read_config_file(tmp_path / "a.toml") == {"snr_db": 10}
    assert repr(read_versioned(tmp_path / "a.json", "ours", 1, 99)["format_version"]) == "1"


@pytest.mark.parametrize(
    ("version", "message"), [("2", "Upgrade"), ("one", "whole"), (1.5, "whole"), ([1], "whole")]
)
def test_another_version_is_refused(tmp_path, version, message):
    (tmp_path / "a.json").write_text(json.dumps({"format_version": version}))
    with pytest.raises(InputError, match=message):
        read_config_file(tmp_path / "a.json")


@pytest.mark.parametrize(
    ("page", "word"), [("cp1252", "Höhe€"), ("cp1251", "полёт"), ("cp932", "表示")]
)
@pytest.mark.parametrize(
    ("name", "text"),
    [("a.toml", '# {}\r\nflight = "{}"\r\n'), ("a.yaml", "# {}\r\nflight: {}\r\n")],
    ids=["toml", "yaml"],
)
def test_windows_code_pages(tmp_path, page, word, name, text):
    path = tmp_path / name
    path.write_bytes(text.format(word, "log.csv").encode(page))
    assert read_config_file(path) == {"flight": "log.csv"}


@pytest.mark.parametrize("word", ["Höhe", "полёт", "飞行日志", "vol_été"])
def test_a_file_name_in_utf_8_is_read_as_it_is(tmp_path, word):
    for name, text in (("a.toml", 'flight = "{}"\n'), ("a.json", '{{"flight": "{}"}}')):
        (tmp_path / name).write_text(text.format(f"{word}.csv"), encoding="utf-8")
        assert read_config_file(tmp_path / name) == {"flight": f"{word}.csv"}


def test_a_mistake_in_a_code_page_file_is_not_blamed_on_its_comment(tmp_path):
    (tmp_path / "a.toml").write_bytes("# Höhe\nsnr_db = = 1".encode("cp1252"))
    with pytest.raises(InputError, match=r"Invalid value.*line 2"):
        read_config_file(tmp_path / "a.toml")

import csv
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from uav_beam_env import InputError
from uav_beam_env.storage.files import locked, replacing, write_csv, write_text

HOLD = """
import sys
from uav_beam_env.storage.files import locked
with locked(sys.argv[1]):
    print(flush=True)
    input()
"""


def test_another_process_is_refused_until_the_holder_is_killed(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as holder:
        holder.stdout.readline()
        for _ in range(2):
            with pytest.raises(InputError, match="Another run is writing"), locked(tmp_path):
                pass
        holder.kill()
    with locked(tmp_path):
        pass
    assert list(tmp_path.iterdir()) == []


def test_a_lock_nests_keeps_other_threads_out_and_leaves_nothing(tmp_path):
    folder = tmp_path / "a/b"
    with locked(folder), ThreadPoolExecutor() as pool:
        with locked(folder / "../b"), locked(None):
            pass
        assert isinstance(pool.submit(locked(folder).__enter__).exception(), InputError)
    assert list(tmp_path.iterdir()) == []


def test_a_file_in_place_of_the_folder_is_named(tmp_path):
    (tmp_path / "a").touch()
    with pytest.raises(InputError, match="a is a file"), locked(tmp_path / "a/b"):
        pass


OLD = {"table.csv": "old", "plots/a.png": "old", "plots/stale.png": "old", "notes.txt": "mine"}
NEW = {"table.csv": "new", "plots/a.png": "new", "notes.txt": "mine"}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def save(folder, while_writing=lambda: None):
    with replacing(folder, [folder / name for name in OLD if name != "notes.txt"]) as staging:
        write_text(staging / "table.csv", "new")
        while_writing()
        write_text(staging / "plots/a.png", "new")


@pytest.fixture
def saved(tmp_path):
    for name, text in OLD.items():
        write_text(tmp_path / "out" / name, text)
    return tmp_path / "out"


def test_replacing_removes_stale_files_and_keeps_the_users(saved):
    save(saved)
    assert contents(saved) == NEW


def test_an_interrupt_while_writing_leaves_the_old_files(saved):
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        save(saved, interrupt)
    assert contents(saved) == OLD


def test_what_a_killed_run_was_writing_does_not_reach_the_next(saved):
    killed = saved.with_name("killed")
    save(saved, lambda: shutil.copytree(saved, killed))
    with replacing(killed):
        pass
    assert contents(killed) == OLD


@pytest.mark.parametrize("label", ["a\r=1+1", "a\n=1+1", "a\r\n=1+1", 'a",=1+1'])
def test_a_label_stays_one_cell_of_text(tmp_path, label):
    write_csv(tmp_path / "a.csv", [{"policy": label, "x": -1.5}, {"policy": "\r=1", "x": None}])
    with (tmp_path / "a.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["policy", "x"], [label, "-1.5"], ["'\r=1", ""]]

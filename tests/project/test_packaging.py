"""What is installed, what a clone without symlinks finds, and what the project says of itself."""

import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path, PurePosixPath

import pytest
import yaml
from packaging.requirements import Requirement

from tests.project import intel_mac
from tests.project.layout import LINKED, PROJECT, ROOT, package_files
from uav_beam_env.policies import policy_names
from uav_beam_env.version import __version__, code_digest

IN_A_CLONE = """
import json
import uav_beam_env.eval.reports.notes as paper
from uav_beam_env import eval, policies, train, version
files = [module.__file__ for module in (eval, policies, train)]
title = paper.paper_data()["source"]["title"]
print(json.dumps([files, policies.policy_names(), version.code_digest(), title]))
"""


def clone_without_symlinks(folder):
    """Copy the package as Git writes it on Windows: a link is a text file that holds its target."""
    for path in package_files().values():
        copy = folder / path.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)
    for name in LINKED:
        (folder / "uav_beam_env" / name).write_text(f"../{name}")


def citation():
    return yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))


def test_every_package_is_listed_for_setuptools():
    modules = [PurePosixPath(name) for name in package_files() if name.endswith(".py")]
    packages = {".".join(module.parent.parts) for module in modules}
    assert set(PROJECT["tool"]["setuptools"]["packages"]) == packages


def test_every_data_file_lies_where_setuptools_looks():
    patterns = ["*.py", *PROJECT["tool"]["setuptools"]["package-data"]["*"]]
    left = [name for name in package_files() if not any(map(PurePosixPath(name).match, patterns))]
    assert left == []


def test_a_clone_without_symlinks_imports_its_own_folders(tmp_path):
    clone_without_symlinks(tmp_path)
    env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    run = subprocess.run(
        [sys.executable, "-c", IN_A_CLONE], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    files, names, digest, title = json.loads(run.stdout)
    assert [Path(file) for file in files] == [tmp_path / name / "__init__.py" for name in LINKED]
    assert (names, digest) == (list(policy_names()), code_digest())
    assert title == citation()["references"][0]["title"]


def test_the_citation_and_the_changelog_name_this_version():
    newest = re.search(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)[1]
    assert citation()["version"] == newest == __version__


@pytest.mark.parametrize(
    ("system", "machine", "trains"),
    [
        ("linux", "x86_64", True),
        ("win32", "AMD64", True),
        ("darwin", "arm64", True),
        ("darwin", "x86_64", False),
    ],
)
def test_the_tests_ask_for_torch_only_where_it_has_a_wheel(system, machine, trains, monkeypatch):
    place = {"sys_platform": system, "platform_machine": machine, "python_version": "3.11"}
    listed = map(Requirement, PROJECT["project"]["optional-dependencies"]["dev"])
    wanted = [each for each in listed if not each.marker or each.marker.evaluate(place)]
    names = {name for each in wanted for name in (each.name, *each.extras)}
    training = {"torch", "sb3-contrib", "train"}
    assert names & training == (training if trains else set())

    with monkeypatch.context() as patch:
        patch.setattr(intel_mac, "find_spec", lambda name: None)
        patch.setattr(intel_mac.platform, "machine", lambda: machine)
        patch.setattr(sys, "platform", system)
        excused = intel_mac.excused()
    assert excused != trains


@pytest.mark.slow
def test_the_archives_hold_the_whole_package_and_the_source_archive_all_tests(tmp_path):
    source = tmp_path / "source"
    unwanted = shutil.ignore_patterns(".git", ".venv*", ".*cache", "build", "*.egg-info", "runs")
    shutil.copytree(ROOT, source, symlinks=True, ignore=unwanted)
    # The wheel is built from the source archive, which has no symlinks.
    subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, source], check=True)

    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == {
            *package_files()
        }
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        held = {member.name.partition("/")[2] for member in archive if member.isfile()}
    needed = {
        path.relative_to(ROOT).as_posix()
        for path in [*ROOT.glob("tests/**/*"), *ROOT.glob("docs/**/*"), *ROOT.glob("examples/*")]
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert needed - held == set()
    assert [name for name in held if "__pycache__" in name] == []

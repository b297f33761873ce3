import errno
import os
import stat
from pathlib import Path

import pytest

from pypsa_nonconvex_pricing.errors import FileError
from pypsa_nonconvex_pricing.files.atomic import check_writable, replacing

OLD = {"a.csv": "old", "b.csv": "stale", "notes.txt": "mine"}


def contents(folder):
    return {p.name: p.is_file() and p.read_text() for p in folder.iterdir()}


def fill(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)


def test_a_file_appears_only_at_the_end(tmp_path):
    with replacing(tmp_path / "out.nc") as staged:
        assert staged.suffix == ".nc"
        staged.write_text("new")
        assert not (tmp_path / "out.nc").exists()
    assert contents(tmp_path) == {"out.nc": "new"}


@pytest.mark.parametrize(
    ("failure", "seen"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (ValueError(), ValueError),
        (OSError(errno.ENOSPC, "No space left on device"), FileError),
    ],
)
def test_a_failure_keeps_the_old_file(tmp_path, failure, seen):
    fill(tmp_path, OLD)
    with pytest.raises(seen), replacing(tmp_path / "a.csv") as staged:
        staged.write_text("half")
        raise failure
    assert contents(tmp_path) == OLD


@pytest.mark.skipif(os.name != "posix", reason="POSIX permissions and links")
def test_permissions_and_links_are_those_of_a_plain_write(tmp_path):
    fill(tmp_path, {"plain": "", "private": ""})
    (tmp_path / "private").chmod(0o640)
    (tmp_path / "link").symlink_to("private")
    for name in ("fresh", "link"):
        with replacing(tmp_path / name) as staged:
            staged.write_text("new")
    assert (tmp_path / "fresh").stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert stat.S_IMODE((tmp_path / "private").stat().st_mode) == 0o640
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "private").read_text() == "new"


def test_a_folder_loses_its_stale_files_alone(tmp_path, monkeypatch):
    fill(tmp_path, OLD)
    monkeypatch.chdir(tmp_path)
    with replacing(".", stale=["b.csv"]) as staged:
        fill(staged, {"a.csv": "new", "c.csv": "new"})
    assert contents(tmp_path) == {"a.csv": "new", "c.csv": "new", "notes.txt": "mine"}


@pytest.mark.parametrize("moves", [1, 2, 3, 4])
def test_ctrl_c_after_any_move_restores_the_folder(tmp_path, monkeypatch, moves):
    fill(tmp_path, OLD)
    move, done = Path.replace, []

    def interrupted(source, target):
        done.append(move(source, target))
        if len(done) == moves:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path, ["b.csv"]) as staged:
        fill(staged, {"a.csv": "new", "c.csv": "new"})
    assert contents(tmp_path) == OLD


@pytest.mark.parametrize(
    ("name", "folder", "message"),
    [
        ("nowhere/out.nc", False, "no folder"),
        (".", False, "is a folder"),
        ("a.csv", True, "is a file"),
        ("x" * 300, False, "too long"),
    ],
)
def test_unusable_locations_are_refused(tmp_path, name, folder, message):
    fill(tmp_path, OLD)
    with pytest.raises(FileError, match=message):
        check_writable(tmp_path / name, folder=folder)
    assert contents(tmp_path) == OLD


@pytest.mark.skipif(os.name != "posix", reason="named pipes")
def test_a_pipe_is_never_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(FileError, match="not a regular file"):
        check_writable(tmp_path / "pipe")

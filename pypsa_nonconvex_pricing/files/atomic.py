"""Write an output whole, or leave the old one as it was."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import RLock

from pypsa_nonconvex_pricing.errors import FileError

PathLike = str | os.PathLike[str]

# Held while files move, and while a scratch folder is not yet listed.
_moving = RLock()
_unfinished: set[Path] = set()


def abandon() -> None:
    """Clear away all half-written outputs, for a process that is about to end."""
    _moving.acquire()
    for scratch in list(_unfinished):
        # Another thread may add a file while the first pass runs.
        for _ in range(3):
            shutil.rmtree(scratch, ignore_errors=True)


def check_writable(path: PathLike, *, folder: bool = False) -> None:
    """Refuse an unusable output location. Call it before long work starts."""
    with _explained(path):
        target = _target(path)
        if target.is_dir() and not folder:
            raise FileError(f"Cannot write '{path}': it is a folder. Name a file.")
        if target.is_file() and folder:
            raise FileError(f"Cannot write the folder '{path}': it is a file.")
        # Only a real attempt notices read-only mounts and access lists.
        with _moving:
            _scratch_folder(target).rmdir()


@contextmanager
def replacing(path: PathLike, stale: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a path to write a file or a folder at, and move it to `path` on success.

    Any exception, Ctrl-C included, leaves `path` as it was. An existing folder
    keeps every file that is neither written again nor named in `stale`. An `OSError`,
    such as a full disk, becomes a `FileError`.
    """
    with _explained(path):
        target = _target(path)
        with _moving:
            _unfinished.add(scratch := _scratch_folder(target))
        try:
            # Writers pick a format by the suffix, so keep the name as it was given.
            staged = scratch / (Path(path).name.strip(".") or "output")
            yield staged
            if staged.is_dir() and target.is_dir():
                with _moving:
                    _swap_files(staged, target, stale)
            else:
                _prepare(staged, target)
                with _moving:
                    staged.replace(target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
            _unfinished.discard(scratch)


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"Cannot write '{path}': {error.strerror or error}.") from error


def _target(path: PathLike) -> Path:
    """Find what is to be replaced, looking through symbolic links."""
    if not os.fspath(path):
        raise FileError("The output path is empty. Name a file.")
    given = Path(path).expanduser()
    if given.exists() and not (given.is_file() or given.is_dir()):
        raise FileError(f"Cannot write '{path}': it is not a regular file.")
    target = Path(os.path.realpath(given))
    if not target.parent.is_dir():
        raise FileError(
            f"Cannot write '{path}': there is no folder '{target.parent}'. "
            "Create it first."
        )
    if target.exists() and not os.access(target, os.W_OK):
        raise FileError(f"Cannot write '{path}': it is read-only.")
    return target


def _scratch_folder(target: Path) -> Path:
    # A rename is atomic only within one file system.
    home = target if target.is_dir() else target.parent
    return Path(tempfile.mkdtemp(prefix=".pypsa-pricing-", dir=home))


def _prepare(staged: Path, target: Path) -> None:
    """Put a file on disk before its rename, with the permissions of the old one."""
    if staged.is_file():
        with staged.open("rb+") as file:
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, staged)


def _swap_files(staged: Path, target: Path, stale: Iterable[str]) -> None:
    """Exchange files one by one, so that the folder's other contents never move."""
    new = sorted(file.name for file in staged.iterdir())
    old = [name for name in sorted({*new, *stale}) if os.path.lexists(target / name)]
    for name in old:
        if (target / name).is_dir():
            raise FileError(f"Cannot write '{target / name}': it is a folder.")
    for name in new:
        _prepare(staged / name, target / name)

    # Apart from the scratch folder, so that it outlives a roll-back that fails too.
    backup = _scratch_folder(target)
    try:
        for name in old:
            (target / name).replace(backup / name)
        for name in new:
            (staged / name).replace(target / name)
    except BaseException:
        for name in new:
            if not (staged / name).exists():
                (target / name).unlink()
        for file in list(backup.iterdir()):
            file.replace(target / file.name)
        backup.rmdir()
        raise
    shutil.rmtree(backup, ignore_errors=True)

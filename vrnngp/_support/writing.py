"""Write a file whole or not at all, with the permissions of any that it replaces."""

import errno
import glob
import os
import stat
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_ON_WINDOWS = os.name == "nt"
_ACL = "system.posix_acl_access"


def check_writable(path: str | os.PathLike) -> None:
    """Fail now, and not after hours of sampling."""
    if "\0" in str(path):
        raise ValueError(f"Cannot write {str(path)!r}: its name has a NUL character.")
    path = Path(path).expanduser()
    folder = path.resolve().parent if path.is_symlink() else path.parent
    if path.is_dir():
        raise ValueError(f"Cannot write {path}: it is a folder.")
    if path.exists() and not path.is_file():
        raise ValueError(f"Cannot write {path}: it is not an ordinary file.")
    if not folder.is_dir():
        raise ValueError(f"Cannot write {path}: the folder {folder} does not exist.")
    try:  # on Windows and on network drives, os.access does not know
        _new_file_beside(path.resolve(), 0o600).unlink()
    except OSError as error:
        raise ValueError(
            f"Cannot write {path}: the folder {folder} is read-only or full ({error.strerror})."
        ) from None
    if _ON_WINDOWS:  # where a name can be refused, and a read-only or open file cannot be replaced
        try:
            existed = path.exists()
            path.resolve().open("rb+" if existed else "xb").close()
            if not existed:
                path.resolve().unlink()
        except OSError as error:
            raise ValueError(
                f"Cannot write {path}: it is read-only, open in another program, or has a name "
                f"that Windows refuses ({error.strerror})."
            ) from None


def write(path: str | os.PathLike, content: bytes) -> None:
    with _replacing(Path(path).expanduser().resolve()) as temporary:
        temporary.write_bytes(content)


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A new file that then takes the place of ``path``, so a crash leaves any old one whole.

    It holds the user's table, so it is never readable by more people than the old one.
    """
    old = path.stat() if path.exists() else None
    temporary = _new_file_beside(path, 0o600 if old else 0o666)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if old:
            _copy_permissions(path, old, temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _new_file_beside(path: Path, mode: int) -> Path:
    """Also removes those that killed processes have left for the same path."""
    start = f".{path.name[:40]}.{zlib.crc32(os.fsencode(path.name)):x}."
    for left in path.parent.glob(f"{glob.escape(start)}*.*.tmp"):
        with suppress(OSError, ValueError):
            if not psutil.pid_exists(int(left.name.split(".")[-3])):
                left.unlink()
    temporary = path.with_name(f"{start}{os.getpid()}.{uuid.uuid4().hex[:8]}.tmp")
    temporary.touch(mode, exist_ok=False)
    return temporary


def _copy_permissions(path: Path, old: os.stat_result, new: Path) -> None:
    """The group's bits mean the same only with the same group and the same ACL, as its mask."""
    with suppress(OSError, AttributeError):  # not allowed, or Windows
        os.chown(new, -1, old.st_gid)
        os.chown(new, old.st_uid, -1)
    same = new.stat().st_gid == old.st_gid and _copy_acl(path, new)
    with suppress(PermissionError):  # a file system without modes
        new.chmod(stat.S_IMODE(old.st_mode) & ~(0 if same else stat.S_IRWXG))


def _copy_acl(path: Path, new: Path) -> bool:
    """Whether that worked. An ACL that ``new`` has only from its folder is removed."""
    try:
        if acl := _acl(path):
            os.setxattr(new, _ACL, acl)
        elif _acl(new):
            os.removexattr(new, _ACL)
    except OSError:
        return False
    return True


def _acl(path: Path) -> bytes | None:
    try:
        return os.getxattr(path, _ACL) if hasattr(os, "getxattr") else None
    except OSError as error:
        if error.errno in (errno.ENODATA, errno.ENOTSUP):
            return None
        raise

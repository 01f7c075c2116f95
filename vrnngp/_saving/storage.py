"""One netCDF file of JSON and arrays, without pickle. docs/saving.md describes the format."""

import errno
import glob
import io
import json
import os
import stat
import uuid
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import psutil

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 4
_PREFIX = "vrnngp_"
_ON_WINDOWS = os.name == "nt"
_ACL = "system.posix_acl_access"
Arrays = dict[str, np.ndarray]
Description = dict[str, Any]  # what JSON can hold
Views = Mapping[str, "xr.Dataset"]  # groups for other programs, which we never read back


@dataclass(frozen=True)
class Record:
    """The contents of a file."""

    description: Description
    groups: dict[str, Arrays]
    version: int = FORMAT_VERSION


def beside(path: Path) -> Path:
    """Where a run goes that takes the place of one in a file of an earlier format."""
    return path.with_stem(f"{path.stem}.format{FORMAT_VERSION}")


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


def to_bytes(record: Record, views: Views) -> bytes:
    import xarray as xr

    groups = dict(views)
    for group, arrays in record.groups.items():
        groups[_PREFIX + group] = xr.Dataset(
            {
                name: ([f"{name}_{axis}" for axis in range(np.ndim(values))], np.asarray(values))
                for name, values in arrays.items()
            }
        )
    tree, text = xr.DataTree.from_dict(groups), json.dumps(record.description)
    tree.attrs = {"vrnngp_format": record.version, "vrnngp": text, "vrnngp_crc": _crc(text)}
    checked = {"zlib": True, "complevel": 1, "fletcher32": True, "_FillValue": None}
    encoding = {
        f"/{group}": {
            name: checked
            for name, a in dataset.data_vars.items()
            if a.ndim and a.size and a.dtype.kind in "biuf"
        }
        for group, dataset in groups.items()
    }
    # In memory, because HDF5 can crash the process after a write to a full disk.
    buffer = io.BytesIO()
    tree.to_netcdf(buffer, engine="h5netcdf", encoding=encoding)
    return buffer.getvalue()


def read(path: str | os.PathLike) -> Record:
    """Read a whole file into memory, or raise an error that says what is wrong with it."""
    path = Path(path).expanduser()
    with path.open("rb") as file:
        signature = file.read(4)
        return from_bytes(signature + file.read() if signature == b"\x89HDF" else b"", str(path))


def from_bytes(content: bytes, name: str) -> Record:
    import xarray as xr

    if not content.startswith(b"\x89HDF"):
        raise ValueError(f"{name} is not a fit saved by vrnngp.")
    with (
        damage_explained(name),
        xr.open_datatree(io.BytesIO(content), engine="h5netcdf", phony_dims="sort") as tree,
    ):
        version: Any = tree.attrs.get("vrnngp_format")
        if version in range(1, FORMAT_VERSION + 1):
            return _contents(tree, int(version))
    if version is None:
        raise ValueError(f"{name} is a netCDF file, but not a fit saved by vrnngp.")
    raise ValueError(
        f"{name} has format {version}, and this vrnngp reads formats up to {FORMAT_VERSION}. "
        "Upgrade vrnngp."
    )


@contextmanager
def damage_explained(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # HDF5 reports damage through many exception types
        message = f"{name} is cut off or damaged, and cannot be read as a vrnngp fit."
        raise ValueError(message) from error


def _contents(tree: "xr.DataTree", version: int) -> Record:
    text = tree.attrs["vrnngp"]
    if version > 1 and tree.attrs["vrnngp_crc"] != _crc(text):
        raise ValueError("The description does not match its checksum.")
    groups = {
        group.removeprefix(_PREFIX): {str(k): a.to_numpy() for k, a in node.data_vars.items()}
        for group, node in tree.children.items()
        if group.startswith(_PREFIX)
    }
    return Record(json.loads(text), groups, version)


def _crc(text: str) -> int:
    return zlib.crc32(text.encode())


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

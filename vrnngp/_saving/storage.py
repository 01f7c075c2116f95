"""One netCDF file of JSON and arrays, without pickle. docs/saving.md describes the format."""

import io
import json
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 4
_PREFIX = "vrnngp_"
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

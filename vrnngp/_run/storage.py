"""Saved fits: one netCDF file, without pickle. docs/data.md describes the format."""

import json
import os
import uuid
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from vrnngp._data.encoding import Encoding, Variable
from vrnngp._data.table import Table
from vrnngp._results.trees import arviz_groups
from vrnngp._run.chains import Draws

FORMAT_VERSION = 1
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Saved:
    """The contents of a file."""

    table: Table
    settings: dict[str, Any]
    start: Arrays
    states: Arrays
    draws: Draws  # empty in a checkpoint from warm-up


def check_writable(path: str | os.PathLike) -> None:
    """Fail now, and not after hours of sampling."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise ValueError(f"Cannot write {path}: it is a folder.")
    if not path.parent.is_dir():
        raise ValueError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"Cannot write {path}: the folder {path.parent} is read-only.")


def write(path: str | os.PathLike, saved: Saved) -> None:
    """Write beside the destination and then rename, so a crash leaves any old file whole."""
    check_writable(path)
    path, table = Path(path).expanduser().resolve(), saved.table
    private = {
        "vrnngp_table": {"X": table.X, "y": table.y, "rows": table.rows, "order": table.order},
        "vrnngp_start": saved.start,
        "vrnngp_states": saved.states,
        "vrnngp_draws": saved.draws,
    }
    groups = arviz_groups(table, saved.draws) if saved.draws else {}
    groups |= {name: _as_dataset(arrays) for name, arrays in private.items()}
    description = {
        "settings": saved.settings,
        "encoding": asdict(table.encoding),
        "notes": table.notes,
    }
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"vrnngp_format": FORMAT_VERSION, "vrnngp": json.dumps(description)}
    checked = {"zlib": True, "complevel": 1, "fletcher32": True, "_FillValue": None}
    encoding = {
        f"/{group}": {name: checked for name, a in dataset.data_vars.items() if a.ndim and a.size}
        for group, dataset in groups.items()
    }
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike) -> Saved:
    """Read a whole file into memory, or raise an error that says what is wrong with it."""
    path = Path(path).expanduser()
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":
            raise ValueError(f"{path} is not a fit saved by vrnngp.")
    damaged = ValueError(f"{path} is cut off or damaged, and cannot be read as a vrnngp fit.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            version = tree.attrs.get("vrnngp_format")
            if version == FORMAT_VERSION:
                return _contents(tree.load())
    except Exception as error:  # HDF5 reports damage through many exception types
        raise damaged from error
    if version is None:
        raise ValueError(f"{path} is a netCDF file, but not a fit saved by vrnngp.")
    raise ValueError(
        f"{path} has format {version}, and this vrnngp reads format {FORMAT_VERSION}. "
        "Upgrade vrnngp."
    )


def _contents(tree: xr.DataTree) -> Saved:
    def arrays(group: str) -> Arrays:
        return {str(name): a.to_numpy() for name, a in tree[f"vrnngp_{group}"].data_vars.items()}

    description = json.loads(tree.attrs["vrnngp"])
    given = description["encoding"]
    encoding = Encoding(
        tuple(Variable(**_with_tuples(variable)) for variable in given["variables"]),
        Variable(**_with_tuples(given["target"])),
        given["named"],
    )
    table = Table(encoding=encoding, notes=tuple(description["notes"]), **arrays("table"))
    settings = _with_tuples(description["settings"])
    return Saved(table, settings, arrays("start"), arrays("states"), arrays("draws"))


def _as_dataset(arrays: Arrays) -> xr.Dataset:
    return xr.Dataset(
        {
            name: ([f"{name}_{axis}" for axis in range(np.ndim(values))], np.asarray(values))
            for name, values in arrays.items()
        }
    )


def _with_tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(v) if isinstance(v, list) else v for name, v in values.items()}

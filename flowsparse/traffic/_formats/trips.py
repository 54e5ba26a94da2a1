"""Trip matrices in CSV, OMX and TNTP files."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._files.csv import CsvTable, column_name
from ..._files.safe_io import FilePath, resolved
from ..._utils.extras import require_extra
from ..._utils.messages import listing
from ...exceptions import FileFormatError
from .._ids import positions
from .._network import TrafficNetwork, trip_matrix
from .tntp import read_tntp_trips

_COLUMNS = (
    ("o_zone_id", "origin", "orig_taz", "o"),
    ("d_zone_id", "destination", "dest_taz", "d"),
    ("volume", "trips", "demand", "total"),
)


def is_tntp(path: FilePath) -> bool:
    return Path(path).suffix.lower() not in (".omx", ".csv", ".tsv")


def read_trips(
    path: FilePath,
    network: TrafficNetwork,
    *,
    matrix: str | None = None,
    mapping: str | None = None,
    encoding: str | None = None,
) -> sp.csr_array:
    """Read the trips between the zones of a network.

    Parameters
    ----------
    path : str or path-like
        By its ending: ``.csv`` with the columns ``o_zone_id``, ``d_zone_id`` and ``volume``, in which repeated
        pairs add up; ``.omx``, which needs the extra "omx"; and otherwise TNTP.
    network : TrafficNetwork
    matrix : str, optional
        The matrix of an OMX file that has several, or the column of a CSV file.
    mapping : str, optional
        The lookup of zone ids in an OMX file that has several. With none, rows follow the network's `zone_ids`.
    encoding : str, optional

    Returns
    -------
    scipy.sparse.csr_array of shape (n_zones, n_zones)
        For `TrafficNetwork.trips` or `VehicleClass.trips`.

    Raises
    ------
    FileFormatError
    """
    if is_tntp(path):
        trips = read_tntp_trips(path, network.zone_ids, encoding)
    elif Path(path).suffix.lower() == ".omx":
        trips = _read_omx(path, network.zone_ids, matrix, mapping)
    else:
        trips = _read_csv(path, network.zone_ids, (column_name(matrix),) if matrix else _COLUMNS[2], encoding)
    network._sources += resolved(path)
    return trips


def _read_csv(path: FilePath, zone_ids: Any, volume: tuple[str, ...], encoding: str | None) -> sp.csr_array:
    table, zones = CsvTable(path, encoding, *_COLUMNS[:2], volume), []
    for spellings in _COLUMNS[:2]:
        ids = table.ids(*spellings, required=True)
        zones.append(positions(zone_ids.astype(str), np.array(ids, str)))
        table.blame(zones[-1] < 0, "the network has no zone {}", ids)
    trips = table.numbers(*volume)
    table.blame(~(trips >= 0), "the number of trips is missing or negative")
    if not len(trips):
        table.faults.add(None, "no trips follow the header")
    table.faults.check()
    return sp.csr_array((trips, tuple(zones)), shape=(len(zone_ids),) * 2)


def _only(name: str | None, names: list[str], what: str) -> str:
    if name not in names and (name is not None or len(names) != 1):
        raise ValueError(f"pass as {what} one of the names in the file: {listing(names) or 'it has none'}")
    return name or names[0]


def _read_omx(path: FilePath, zone_ids: Any, matrix: str | None, mapping: str | None) -> sp.csr_array:
    openmatrix = require_extra("openmatrix", "omx")
    Path(path).stat()
    try:
        with openmatrix.open_file(os.fspath(path)) as file:
            values = file[_only(matrix, file.list_matrices(), "matrix")][:]
            ids = zone_ids
            if mapping or file.list_mappings():
                ids = np.array(file.map_entries(_only(mapping, file.list_mappings(), "mapping")))
        trips = trip_matrix(values, ids, "the matrix").tocoo()
        zones = positions(zone_ids.astype(str), ids.astype(str))
        used = np.union1d(trips.row, trips.col)
        if np.any(zones[used] < 0):
            raise ValueError(f"the network has no zone {listing(ids[used[zones[used] < 0]].astype(str))}")
    except (OSError, RuntimeError, LookupError):
        raise FileFormatError(os.fspath(path), [(None, "this is not an OMX file")]) from None
    except ValueError as error:
        raise FileFormatError(os.fspath(path), [(None, str(error))]) from None
    return sp.csr_array((trips.data, (zones[trips.row], zones[trips.col])), shape=(len(zone_ids),) * 2)

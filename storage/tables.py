"""Values to Arrow tables and back.

Arrays are built from buffers because `pyarrow.array` imports pandas where it is installed, which costs the recorder
50 MB and stalls it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from storage.manifest import StreamInfo
from storage.schema import ANGLES, SWING, ClockSegment, Event, Labels

_CLOCK_TYPES = (np.int64, np.float64, np.float64, np.int64)


def numbers(values: NDArray[Any], nan_is_null: bool = False) -> pa.Array:
    values = np.ascontiguousarray(values)
    valid = pa.py_buffer(np.packbits(~np.isnan(values), bitorder="little")) if nan_is_null else None
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, pa.py_buffer(values)])


def texts(values: Sequence[str]) -> pa.Array:
    encoded = [value.encode(errors="backslashreplace") for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def _table(columns: Mapping[str, pa.Array]) -> pa.Table:
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def column(table: pa.Table, name: str) -> NDArray[Any]:
    """A numeric column, with NaN for null."""
    array = table[name].combine_chunks()
    valid, data = array.buffers()
    kind = "f" if pa.types.is_floating(array.type) else "i" if pa.types.is_signed_integer(array.type) else "u"
    span = slice(array.offset, array.offset + len(array))
    values = np.frombuffer(data or b"", f"{kind}{array.type.byte_width}", span.stop)[span]
    if array.null_count:
        return np.where(np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[span], values, np.nan)
    return values


def matrix(table: pa.Table, names: Sequence[str], dtype: type = np.float64) -> NDArray[Any]:
    """Numeric columns side by side, (rows, names)."""
    result: NDArray[Any] = np.empty((len(names), table.num_rows), dtype)
    for row, name in zip(result, names, strict=True):
        row[:] = column(table, name)
    return np.ascontiguousarray(result.T)


def check_samples(info: StreamInfo, rows: int, values: NDArray[Any]) -> None:
    if values.shape != (rows, len(info.channels)):
        raise ValueError(f"expected values of shape {(rows, len(info.channels))}, got {values.shape}")
    if info.dtype == "int32" and values.dtype.kind not in "iu":
        raise ValueError(f"a stream of counts takes integers, not {values.dtype}")


def sample_table(info: StreamInfo, keys: Mapping[str, NDArray[Any]], values: NDArray[Any]) -> pa.Table:
    """The `keys` columns, then one for each channel."""
    channels = np.ascontiguousarray(values.T, dtype=info.dtype)
    return _table({name: numbers(v) for name, v in (*keys.items(), *zip(info.channels, channels, strict=True))})


def label_table(chunks: Sequence[Labels], points: Sequence[str]) -> pa.Table:
    columns = {"time": numbers(np.concatenate([chunk.time for chunk in chunks], dtype=np.float64))}

    def add(names: Sequence[str], pieces: list[NDArray[Any]], dtype: type = np.float32) -> None:
        for name, values in zip(names, np.concatenate(pieces).T.astype(dtype), strict=True):
            columns[name] = numbers(values, nan_is_null=dtype is np.float32)

    add(ANGLES, [chunk.angles for chunk in chunks])
    add(SWING, [chunk.swing for chunk in chunks])
    add([f"{angle}_sd" for angle in ANGLES], [chunk.sd for chunk in chunks])
    add([f"{angle}_flags" for angle in ANGLES], [chunk.flags for chunk in chunks], np.uint16)
    for point in points:
        pieces = [chunk.positions.get(point, np.full((len(chunk), 3), np.nan)) for chunk in chunks]
        add([f"{point}_{axis}" for axis in "xyz"], pieces)
    solvers = np.concatenate([chunk.solved_by for chunk in chunks])
    starts = np.concatenate([[True], solvers[1:] != solvers[:-1]])[: len(solvers)]
    columns["solved_by"] = texts(solvers[starts].tolist()).take(numbers(np.cumsum(starts) - 1))
    return _table(columns)


def table_labels(table: pa.Table, points: Sequence[str]) -> Labels:
    solvers = table["solved_by"].combine_chunks().dictionary_encode()
    codes = column(_table({"code": solvers.indices}), "code")
    return Labels(
        time=column(table, "time"),
        angles=matrix(table, ANGLES),
        sd=matrix(table, [f"{angle}_sd" for angle in ANGLES]),
        flags=matrix(table, [f"{angle}_flags" for angle in ANGLES], np.uint16),
        swing=matrix(table, SWING),
        solved_by=np.array(solvers.dictionary.to_pylist(), np.str_)[codes],
        positions={point: matrix(table, [f"{point}_{axis}" for axis in "xyz"]) for point in points},
    )


def event_table(events: Sequence[Event]) -> pa.Table:
    return _table(
        {
            "time": numbers(np.array([event.time for event in events], np.float64)),
            "kind": texts([event.kind for event in events]),
            "text": texts([event.text for event in events]),
            "duration": numbers(np.array([event.duration for event in events], np.float64)),
        }
    )


def clock_table(segments: Sequence[ClockSegment]) -> pa.Table:
    fields = zip(ClockSegment._fields, zip(*segments, strict=True), _CLOCK_TYPES, strict=True)
    return _table({name: numbers(np.array(values, dtype)) for name, values, dtype in fields})

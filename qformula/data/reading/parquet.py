"""Parquet files, which state their own types."""

import io

import pandas as pd

from qformula.data.containers import EXACT_INTEGERS, frame_from_arrow
from qformula.data.reading.notes import Notes
from qformula.data.reading.options import Options
from qformula.data.reading.source import damaged, require


def read_parquet(name: str, content: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    options.refuse_all_but((), "a Parquet file")
    arrow = require("pyarrow", "parquet")
    notes.add("Parquet")
    try:
        table = require("pyarrow.parquet", "parquet").read_table(io.BytesIO(content))
    except (arrow.ArrowException, OSError) as error:
        raise damaged(name, error) from error
    frame = frame_from_arrow(table)
    for column, values in zip(table.column_names, table.columns, strict=True):
        is_whole = arrow.types.is_integer(values.type) and column in frame
        if is_whole and (frame[column].astype(float).abs() >= EXACT_INTEGERS).any():
            frame[column] = values.cast(arrow.string()).to_pandas().array
            notes.add("codes kept as text", column)
    return frame

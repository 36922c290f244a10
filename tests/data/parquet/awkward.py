"""Writes files that only other writers make: INT96 times, page checksums, an index. Run it here; it needs pandas and pyarrow."""

import datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

times = pa.array([datetime.datetime(year, 12, 31, tzinfo=datetime.UTC) for year in (1600, 2024, 9999)])
pq.write_table(pa.table({"y": [1, 2, 4], "t": times}), "int96.parquet", use_deprecated_int96_timestamps=True, store_schema=False)

checked = Path("bad-checksum.parquet")
table = pa.table({"y": [1, 2, 4], "x": [0x11111111, 2, 3]})
pq.write_table(table, checked, write_page_checksum=True, compression="none", write_statistics=False, store_schema=False)
checked.write_bytes(checked.read_bytes().replace(b"\x11" * 4, b"\x12" * 4))

frame = pd.DataFrame(
    {
        "y": [1.0, 2.0, 4.0],
        "wait": pd.to_timedelta([1.5, 60, 3600], unit="s"),
        "grade": pd.Categorical(["2", "1.5", "2"]),
        "tags": [[1], [], [2, 3]],
    },
    index=pd.Index([7, 8, 10], name="key"),
)
frame.to_parquet("pandas.parquet")
frame.drop(columns="tags").reset_index(drop=True).to_feather("pandas.feather", compression="lz4")

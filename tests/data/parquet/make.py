"""Writes one table as CSV and, with each codec, as Parquet. Run it in this folder; it needs pyarrow."""
import datetime
import random
from decimal import Decimal

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

random.seed(1)
draw = lambda make, missing=None: [None if row == missing else make() for row in range(60)]
cents = lambda: Decimal(random.randint(-5000, 5000)) / 100
table = pa.table({
    "y": pa.array(draw(lambda: round(random.gauss(0, 1), 3)), pa.float64()),
    "single": pa.array(draw(lambda: random.randint(-40, 40) / 8, 3), pa.float32()),
    "byte": pa.array(draw(lambda: random.randint(-100, 100)), pa.int8()),
    "unsigned": pa.array(draw(lambda: random.randint(0, 2**32 - 1)), pa.uint32()),
    "long": pa.array(draw(lambda: random.randint(-2**40, 2**40)), pa.int64()),
    "flag": pa.array(draw(lambda: random.random() < 0.5, 20)),
    "word": pa.array(draw(lambda: random.choice(["é", "b", "c"]), 41)),
    "level": pa.array(draw(lambda: random.choice(["x", "y"]))).dictionary_encode(),
    "price": pa.array(draw(cents), pa.decimal128(6, 2)),
    "total": pa.array(draw(cents), pa.decimal128(30, 2)),
    "day": pa.array(draw(lambda: datetime.date(2026, 1, random.randint(1, 31)))),
})
pyarrow.csv.write_csv(table, "table.csv")
for codec in ("none", "snappy", "gzip", "brotli", "lz4", "zstd"):
    pyarrow.parquet.write_table(table, f"{codec}.parquet", compression=codec, row_group_size=35, write_statistics=False,
                                store_schema=False, store_decimal_as_integer=codec == "zstd")
seconds = [0, 86_400, 200_000]
times = {unit: pa.array(seconds, pa.timestamp("s")).cast(pa.timestamp(unit)) for unit in ("ms", "us", "ns")}
pyarrow.parquet.write_table(pa.table({"y": seconds, **times}), "times.parquet", version="2.6", store_schema=False)

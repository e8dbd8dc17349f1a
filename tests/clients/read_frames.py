"""Reads an export with pandas, and prints each column's type and values as JSON.

Usage: read_frames.py URL
"""

import json
import os
import sys

import pandas as pd

url = sys.argv[1]
headers = {"Authorization": f"Bearer {os.environ['GRISTMILL_TOKEN']}"}
if "/parquet/" in url:
    frame = pd.read_parquet(url, storage_options=headers, dtype_backend="pyarrow")
else:
    frame = pd.read_csv(url, storage_options=headers, dtype_backend="pyarrow")
columns = {
    name: [str(column.dtype).removesuffix("[pyarrow]")]
    + [
        None if value is None else str(value)
        for value in column.array.__arrow_array__().to_pylist()
    ]
    for name, column in frame.items()
}
print(json.dumps(columns), flush=True)
# pyarrow's threads can abort the interpreter as it shuts down.
os._exit(0)

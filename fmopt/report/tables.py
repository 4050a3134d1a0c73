"""CSV files."""

import csv
import io
import math
from collections.abc import Mapping

import numpy as np

from fmopt.audio.recording import Floats


def csv_of_numbers(columns: Mapping[str, Floats]) -> str:
    """Return a table with a header row. NaN becomes an empty cell."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    # A user's model names its parameters, and a spreadsheet would run one that starts with "=".
    writer.writerow(
        f"'{name}" if name.lstrip().startswith(tuple("=+-@")) else name for name in columns
    )
    for row in np.column_stack(list(columns.values())).tolist():
        writer.writerow("" if math.isnan(value) else f"{value:.7g}" for value in row)
    return buffer.getvalue()

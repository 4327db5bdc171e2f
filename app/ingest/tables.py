"""The clean tables that reading gives, and the one error that it raises."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


class FileError(Exception):
    """A file or an option is at fault. `detail` names the line, the cause and the option that settles it."""

    def __init__(self, detail: str, *, part: str = "", line: int | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.part = part  # the upload's part or option: "edges", "users", "probability", ...
        self.line = line


@dataclass(frozen=True, eq=False)
class NetworkTables:
    """Edges are sorted by target, then source, with no loops and no repeats. Users are positions in `user_ids`."""

    user_ids: pa.Array  # large_string, as written
    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    probability: NDArray[np.float32]
    # Weibull delays, both or neither. A rate is shape 1 and scale 1 / rate.
    shape: NDArray[np.float32] | None
    scale: NDArray[np.float32] | None
    # By name; one entry a user, as text: string, or list<string> where many-valued. Null is an empty cell.
    # Numbers are in plain form (a decimal point, no grouping), whatever the file's dialect.
    attributes: dict[str, pa.Array]
    read_as: dict[str, Any]  # JSON: what was assumed
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class UserValues:
    """A `user,value` file: each user once."""

    user_ids: pa.Array  # large_string, as written
    millionths: NDArray[np.int64]  # exact; from 0 to 10**12 whole units
    read_as: dict[str, Any]
    warnings: list[str] = field(default_factory=list)

"""Names for the types of arrays. Shapes are stated where arrays are declared: n rows, p variables and g groups."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.integer[Any]]  # codes into a list are int32, with -1 for none; rows' positions are int64
Mask = NDArray[np.bool_]

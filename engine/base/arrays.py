"""Names for array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
DeviceArray: TypeAlias = Any  # NumPy's on the CPU, CuPy's on a GPU: only kernels read or write it

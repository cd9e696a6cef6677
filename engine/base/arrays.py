"""Names for array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickcast.engine.base.errors import TickcastError

Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.int64]
DeviceArray: TypeAlias = Any  # NumPy's on the CPU, CuPy's on a GPU: only kernels read or write it


def as_floats(numbers: object, what: str) -> Floats:
    """A caller's numbers as an array, not copied if they are one already. `what` names them in the error."""
    try:
        return np.asarray(numbers, float)
    except (TypeError, ValueError, OverflowError) as error:
        raise TickcastError(f"{what} must be numbers: {error}.") from None

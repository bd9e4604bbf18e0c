"""Names for the array types that all three packages share."""

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.uint16]
Mask = NDArray[np.bool_]

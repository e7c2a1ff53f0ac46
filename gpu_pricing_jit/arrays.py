"""Annotations that give an array's element type and dimensions, so that a kernel compiles before its call."""

from typing import Annotated

import numpy as np

Floats = Annotated[np.ndarray, np.float64, 1]
Floats2 = Annotated[np.ndarray, np.float64, 2]
Floats3 = Annotated[np.ndarray, np.float64, 3]
Floats4 = Annotated[np.ndarray, np.float64, 4]
Singles = Annotated[np.ndarray, np.float32, 1]
Singles2 = Annotated[np.ndarray, np.float32, 2]
Integers = Annotated[np.ndarray, np.int64, 1]
Integers2 = Annotated[np.ndarray, np.int64, 2]
Integers3 = Annotated[np.ndarray, np.int64, 3]
Int32s = Annotated[np.ndarray, np.int32, 1]
Int32s2 = Annotated[np.ndarray, np.int32, 2]
Uint32s = Annotated[np.ndarray, np.uint32, 1]
Uint32s2 = Annotated[np.ndarray, np.uint32, 2]
Bytes = Annotated[np.ndarray, np.uint8, 1]
Bytes2 = Annotated[np.ndarray, np.uint8, 2]
Bytes3 = Annotated[np.ndarray, np.uint8, 3]
Flags = Annotated[np.ndarray, np.bool_, 1]
Flags2 = Annotated[np.ndarray, np.bool_, 2]

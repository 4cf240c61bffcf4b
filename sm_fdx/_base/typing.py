"""Array aliases."""

from typing import Any

from numpy.typing import NDArray

# The names document intent. numpy's stubs lose the dtype in most expressions.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]

"""Where kernels run: compiled on CPU threads, or on an OpenCL device."""

from typing import Literal

Backend = Literal["cpu", "gpu"]

"""The U-Net's layers, written once for NumPy arrays and PyTorch tensors. Stored models depend on all of it.

Features are shaped (image, x, y, z, channel). The finest level holds blocks of 2 × 2 × 2 voxels as channels,
which costs a fraction of a convolution at full resolution and still gives each voxel its own output.
"""

from collections.abc import Callable, Mapping
from typing import Any

# A NumPy array or a PyTorch tensor.
Tensor = Any
# A layer is one matrix: a row for each input, and a last row for the bias.
Layers = Mapping[str, Tensor]
Convolve = Callable[[Tensor, Tensor], Tensor]

WINDOW_SHAPE = (40, 64, 32)
TAPS = 27
_BLOCK = 8
_FINE = 24
_MIDDLE = 48
_COARSE = 64
_RESIDUAL_WIDTHS = {
    "fine_down": _FINE,
    "middle_down": _MIDDLE,
    "coarse_1": _COARSE,
    "coarse_2": _COARSE,
    "middle_up_1": _MIDDLE,
    "middle_up_2": _MIDDLE,
    "fine_up": _FINE,
}


def layer_shapes() -> dict[str, tuple[int, int]]:
    """Give the shape of each layer's matrix, by name."""
    sizes = {
        "first": (TAPS * _BLOCK, _FINE),
        "to_middle": (_BLOCK * _FINE, _MIDDLE),
        "to_coarse": (_BLOCK * _MIDDLE, _COARSE),
        "from_coarse": (_COARSE, _BLOCK * _MIDDLE),
        "from_middle": (_MIDDLE, _BLOCK * _FINE),
        "hidden": (_FINE, _MIDDLE),
        "last": (_MIDDLE, _BLOCK),
    }
    for name, width in _RESIDUAL_WIDTHS.items():
        sizes[name] = (TAPS * width, width)
        sizes[f"{name}_mix"] = (width, width)
    return {name: (inputs + 1, outputs) for name, (inputs, outputs) in sizes.items()}


def _folded(features: Tensor) -> Tensor:
    """Halve the resolution, by moving each block of eight voxels into the channels."""
    _, x, y, z, channels = features.shape
    blocks = features.reshape(-1, x // 2, 2, y // 2, 2, z // 2, 2 * channels)
    return blocks.swapaxes(2, 3).swapaxes(3, 5).reshape(-1, x // 2, y // 2, z // 2, _BLOCK * channels)


def _unfolded(features: Tensor) -> Tensor:
    """Undo `_folded`."""
    _, x, y, z, channels = features.shape
    blocks = features.reshape(-1, x, y, z, 2, 2, channels // 4)
    return blocks.swapaxes(3, 5).swapaxes(2, 3).reshape(-1, 2 * x, 2 * y, 2 * z, channels // _BLOCK)


def log_odds(windows: Tensor, layers: Layers, convolve: Convolve, relu: Callable[[Tensor], Tensor]) -> Tensor:
    """Give the log odds of hippocampus in each voxel of each of `windows`.

    `convolve(features, layer)` is a 3 × 3 × 3 convolution with zeros beyond the edge.
    """

    def mix(features: Tensor, name: str) -> Tensor:
        return features @ layers[name][:-1] + layers[name][-1]

    def residual(features: Tensor, *names: str) -> Tensor:
        for name in names:
            features = features + mix(relu(convolve(features, layers[name])), f"{name}_mix")
        return features

    fine = residual(relu(convolve(_folded(windows[..., None]), layers["first"])), "fine_down")
    middle = residual(mix(_folded(fine), "to_middle"), "middle_down")
    coarse = residual(mix(_folded(middle), "to_coarse"), "coarse_1", "coarse_2")
    middle = residual(middle + _unfolded(mix(coarse, "from_coarse")), "middle_up_1", "middle_up_2")
    fine = residual(fine + _unfolded(mix(middle, "from_middle")), "fine_up")
    return _unfolded(mix(relu(mix(fine, "hidden")), "last"))[..., 0]

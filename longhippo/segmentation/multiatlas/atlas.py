"""The outline part of a model: atlases, their local maps, the corrector's networks, and perhaps a U-Net."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.errors import UsageError
from longhippo.models.folder import Part, damaged, folder_for, read_manifest, read_part, write_part
from longhippo.segmentation.acm.learn import MAX_STEP
from longhippo.segmentation.frame import MODEL_GRID
from longhippo.segmentation.multiatlas.corrector import FEATURE_COUNT
from longhippo.segmentation.multiatlas.network import Network
from longhippo.segmentation.unet.architecture import Layers, layer_shapes

PART_NAMES = {1: ["hippocampus"], 2: ["head", "body_tail"]}
# Volumes are stored in bytes. These are the values of 255.
_IMAGE_RANGE = 1.5
_MAP_RANGES = np.array([1, 1, MAX_STEP], np.float32).reshape(3, 1, 1, 1)


@dataclass(frozen=True, eq=False)
class MapSet:
    """For one prior: each atlas's W1, W2 and S in bytes, its λ1 and λ2, and the best factor on W1."""

    stored: Array
    lambdas: Array
    w1_scale: float = 1.0

    def volumes(self, atlases: Array) -> Array:
        """Give the maps of the chosen atlases, in their own units."""
        return self.stored[atlases] * (_MAP_RANGES / 255)


def stored_maps(volumes: Array) -> Array:
    """Round W1, W2 and S to the bytes that a model stores."""
    return _as_bytes(volumes / _MAP_RANGES)


def _as_bytes(fractions: Array) -> Array:
    return np.rint(255 * np.clip(fractions, 0, 1)).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Atlases:
    """The atlases and networks that segment the whole hippocampus.

    `images` is shaped (atlas, *grid) and `parts` (atlas, part, *grid), on `MODEL_GRID`.
    """

    images: Array
    parts: Array
    networks: list[Network]
    maps: dict[str, MapSet]
    unet: Layers | None = None

    def maps_for(self, prior: str) -> MapSet:
        """Give the local maps that were learned for a prior."""
        if prior not in self.maps:
            raise UsageError(
                f"The model has local maps for the prior {' and '.join(self.maps)}, not for {prior}.\n"
                "Train it with the same --config as you use now, or with --all-priors."
            )
        return self.maps[prior]


def save_atlases(model: Path, atlases: Atlases, info: dict[str, Any]) -> None:
    """Write the part `outline` of a model, with `info` in its manifest."""
    arrays = {"images": _as_bytes(atlases.images / _IMAGE_RANGE), "parts": _as_bytes(atlases.parts)}
    for layer, weights in enumerate(zip(*atlases.networks, strict=True)):
        arrays[f"network_{layer}"] = np.stack(weights).astype(np.float16)
    for name, matrix in (atlases.unet or {}).items():
        arrays[f"unet_{name}"] = matrix.astype(np.float16)
    for prior, maps in atlases.maps.items():
        arrays |= {f"{prior}_maps": maps.stored, f"{prior}_lambdas": maps.lambdas}
    scales = {prior: maps.w1_scale for prior, maps in atlases.maps.items()}
    facts = {"labels": PART_NAMES[atlases.parts.shape[1]], "w1_scale": scales, "unet": bool(atlases.unet)}
    write_part(model, "outline", facts | info, arrays)


def load_atlases(model: Path | None, prior: str | None = None) -> Atlases:
    """Read the atlases of `model` if it has any, else the bundled ones.

    Most of the file is local maps. If the model has those of `prior`, the others are left unread.
    """
    folder = folder_for(model, "outline")
    priors = read_manifest(folder)["parts"]["outline"].get("w1_scale")
    others = set(priors) - {prior} if isinstance(priors, dict) and prior in priors else set()
    part = read_part(folder, "outline", {f"{other}_maps" for other in others})
    try:
        return _checked(part, others)
    except (KeyError, ValueError, TypeError, AttributeError, IndexError) as error:
        raise damaged(part.path, f"its arrays do not make an outline model ({error})") from error


def _checked(part: Part, unread: set[str]) -> Atlases:
    arrays = part.arrays
    count = len(arrays["images"])

    def shaped(name: str, *shape: int) -> Array:
        if arrays[name].shape != shape:
            raise ValueError(f"{name} is shaped {arrays[name].shape}, not {shape}")
        return arrays[name]

    if count < 3 or arrays["parts"].shape[1] not in PART_NAMES:
        raise ValueError("it needs three atlases, each of one or two parts")
    images = np.multiply(shaped("images", count, *MODEL_GRID.shape), _IMAGE_RANGE / 255, dtype=np.float32)
    parts = np.divide(
        shaped("parts", count, arrays["parts"].shape[1], *MODEL_GRID.shape), 255, dtype=np.float32
    )
    members = len(arrays["network_0"])
    width = FEATURE_COUNT
    layers: list[Array] = []
    while (name := f"network_{len(layers)}") in arrays:
        layers.append(shaped(name, members, width, width := arrays[name].shape[-1]))
        layers.append(shaped(f"network_{len(layers)}", members, width))
    if width != 1 or members == 0:
        raise ValueError("the corrector has no single output")
    maps = {
        prior: MapSet(
            shaped(f"{prior}_maps", count, 3, *MODEL_GRID.shape).astype(np.uint8, copy=False),
            shaped(f"{prior}_lambdas", count, 2).clip(0, 1),
            min(max(0.0, float(scale)), 1.0),
        )
        for prior, scale in part.info["w1_scale"].items()
        if prior not in unread
    }
    networks = [[layer[n].astype(np.float32) for layer in layers] for n in range(members)]
    unet = None
    if any(name.startswith("unet_") for name in arrays):
        unet = {
            name: shaped(f"unet_{name}", *shape).astype(np.float32) for name, shape in layer_shapes().items()
        }
    return Atlases(images, parts, networks, maps, unet)

"""Training the U-Net with PyTorch, on healthy cases that are made to look like patients' scans."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch.nn import functional

from longhippo.core.backends.cpu import parallel_map, thread_count
from longhippo.io.checkpoints import Arrays, Checkpoints, key_of
from longhippo.segmentation.augment import atrophied
from longhippo.segmentation.cases import Case
from longhippo.segmentation.unet.architecture import WINDOW_SHAPE, Layers, Tensor, layer_shapes, log_odds
from longhippo.segmentation.unet.patients import two_scans
from longhippo.segmentation.unet.predict import centred, network_input

# Each on a thread of its own, with two scans.
_PATIENTS_PER_STEP = 2
_STEPS_PER_CHECKPOINT = 100
_RATE = 0.015
_WARM_UP_STEPS = 40
_MOMENTUM = 0.9
_WEIGHT_DECAY = 0.02
# Of the two scans' disagreement on the volume, at the last step. Early on it would only hinder.
_AGREEMENT_WEIGHT = 8.0
# A larger disagreement, in log volume, pulls no harder.
_USUAL_DISAGREEMENT = 0.02

_ATROPHIED_COPIES = 3
_ATROPHIED_CHANCE = 0.4
_SEVERITIES = (0.2, 1.6)
# Manual labels reach to about the edge of the CSF.
_ALVEUS_VOXELS = 0.0


def train_unet(cases: Sequence[Case], steps: int, store: Checkpoints) -> Layers:
    """Train from random weights. An interrupted run goes on from its last checkpoint."""
    torch.set_num_threads(max(thread_count() // _PATIENTS_PER_STEP, 1))
    shrunken = parallel_map(partial(_atrophied_copy, cases), range(_ATROPHIED_COPIES * len(cases)))
    state = _first_state(np.random.default_rng(0))
    run = key_of(steps, *(case.image for case in cases), *(case.parts for case in cases))
    starts = range(0, steps, _STEPS_PER_CHECKPOINT)
    for start in starts:
        stretch = range(start, min(start + _STEPS_PER_CHECKPOINT, steps))
        advance = partial(_advance, state, cases, shrunken, stretch, steps)
        state = store.once("U-Net", advance, key_of(run, start), len(starts))
    return {name: state[name] for name in layer_shapes()}


def _atrophied_copy(cases: Sequence[Case], number: int) -> Case:
    random = np.random.default_rng([1, number])
    return atrophied(cases[number % len(cases)], random.uniform(*_SEVERITIES), random, _ALVEUS_VOXELS)


def _first_state(random: np.random.Generator) -> Arrays:
    """Draw each layer, and set its momentum to zero. Residual branches start small."""
    state = {}
    for name, shape in layer_shapes().items():
        gain = 0.3 if name.endswith("_mix") else 1.0
        state[name] = random.normal(0, gain * shape[0] ** -0.5, shape).astype(np.float32)
        state[f"{name} momentum"] = np.zeros(shape, np.float32)
    state["last"][-1] = -2
    return state


def _advance(
    state: Arrays, cases: Sequence[Case], shrunken: Sequence[Case], stretch: range, steps: int
) -> Arrays:
    """Take the steps of `stretch`, out of `steps`, by the optimiser Muon (Jordan et al. 2024)."""
    tensors = {name: torch.tensor(array) for name, array in state.items()}
    layers = {name: tensors[name].requires_grad_() for name in layer_shapes()}
    for step in stretch:
        of_patient = partial(_gradients, cases, shrunken, layers, _AGREEMENT_WEIGHT * step / steps)
        gradients = parallel_map(of_patient, [(2, step, patient) for patient in range(_PATIENTS_PER_STEP)])
        rate = _RATE * min(1.0, (step + 1) / _WARM_UP_STEPS) * (1 - step / steps)
        with torch.no_grad():
            for name, layer in layers.items():
                gradient = torch.stack([of_one[name] for of_one in gradients]).mean(0)
                momentum = tensors[f"{name} momentum"].lerp_(gradient, 1 - _MOMENTUM)
                layer *= 1 - rate * _WEIGHT_DECAY
                layer -= rate * _orthogonalised(gradient.lerp(momentum, _MOMENTUM))
    return {name: tensor.detach().numpy() for name, tensor in tensors.items()}


def _gradients(
    cases: Sequence[Case],
    shrunken: Sequence[Case],
    layers: Layers,
    agreement_weight: float,
    seed: Sequence[int],
) -> Layers:
    """Draw one patient, and differentiate their loss by each layer."""
    random = np.random.default_rng(seed)
    pool = shrunken if random.random() < _ATROPHIED_CHANCE else cases
    loss = _loss(pool[int(random.integers(len(pool)))], layers, agreement_weight, random)
    return dict(zip(layers, torch.autograd.grad(loss, list(layers.values())), strict=True))


def _loss(case: Case, layers: Layers, agreement_weight: float, random: np.random.Generator) -> Tensor:
    """Give the loss on two scans of one simulated patient: cross-entropy, soft Dice, and their disagreement.

    The scans are bent differently, and each volume is judged against its own truth. So the network
    gains nothing by ignoring the image, and the error of the case's label cancels.
    """
    scans = two_scans(case.image, case.truth, random)
    windows = torch.from_numpy(np.stack([network_input(image) for image, _ in scans]))
    target = torch.from_numpy(np.stack([centred(truth, WINDOW_SHAPE) for _, truth in scans]))
    odds = log_odds(windows, layers, convolve, torch.relu)
    # Beyond this the exponentials reach denormal numbers, which are slow.
    odds = odds.clamp(min=-25)
    found = odds.sigmoid()
    dice_loss = (found - target).square().sum() / (found.square().sum() + target.square().sum())
    first_error, second_error = (found.sum((1, 2, 3)) / target.sum((1, 2, 3))).log()
    disagreement = 2 * functional.huber_loss(first_error, second_error, delta=_USUAL_DISAGREEMENT)
    cross_entropy = functional.binary_cross_entropy_with_logits(odds, target)
    return 4 * cross_entropy + dice_loss + agreement_weight * disagreement


def convolve(features: Tensor, layer: Tensor) -> Tensor:
    """Apply a 3 × 3 × 3 convolution: the differentiable twin of `predict.convolve`."""
    kernel = layer[:-1].reshape(3, 3, 3, features.shape[-1], -1).permute(4, 3, 0, 1, 2)
    kernel = kernel.contiguous(memory_format=torch.channels_last_3d)
    channels_first = features.permute(0, 4, 1, 2, 3)
    return functional.conv3d(channels_first, kernel, layer[-1], padding=1).permute(0, 2, 3, 4, 1)


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Bring all singular values near 1, by Newton-Schulz steps.

    PyTorch's own Muon does this in bfloat16, which most CPUs only emulate.
    """
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix

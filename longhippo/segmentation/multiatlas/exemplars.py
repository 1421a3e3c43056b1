"""Atlases that each average several people, so that a shared model shows nobody's scan."""

from collections.abc import Sequence

import numpy as np

from longhippo.configs.registration import RegistrationSettings
from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.errors import InputError
from longhippo.registration import deformable
from longhippo.registration.fields import compose, invert, pull
from longhippo.segmentation.cases import Case
from longhippo.segmentation.frame import model_core

_CLOSE_FIT = RegistrationSettings(iterations=(20, 20), step=0.35, update_sigma_mm=1.5, field_sigma_mm=0.5)
_ROUNDS = 3


def average_exemplars(cases: Sequence[Case], people: int) -> list[Case]:
    """Make atlases that each average `people` different people of like shape.

    The most unusual shapes are grouped first.
    """
    shapes = np.array([case.truth[model_core()] for case in cases])
    products = shapes @ shapes.T
    distances = products.diagonal()[:, None] + products.diagonal() - 2 * products
    unused = np.ones(len(cases), bool)
    groups = []
    while unused.any():
        seed = int(np.argmax(np.where(unused, distances.mean(axis=1), -np.inf)))
        members: dict[frozenset[str], int] = {}
        for index in np.lexsort((distances[seed], ~unused)):
            if len(members) < people:
                members.setdefault(cases[index].people, index)
        if len(members) < people:
            raise InputError(f"{len(members)} people cannot make averages of {people}.\nLower --average.")
        unused[list(members.values())] = False
        groups.append([cases[index] for index in members.values()])
    return parallel_map(_average, groups)


def _average(members: list[Case]) -> Case:
    """In their mean shape. The outline is painted into the images, so that it is aligned too."""
    painted = [member.image + 0.35 * member.truth for member in members]
    mean = np.mean(painted, axis=0)
    fields = list[Array]()
    for _ in range(_ROUNDS):
        fields = [deformable.register(mean, image, 1.0, _CLOSE_FIT).second_from_first() for image in painted]
        centring = invert(np.mean(fields, axis=0))
        fields = [compose(field, centring) for field in fields]
        mean = np.mean([pull(*pair) for pair in zip(painted, fields, strict=True)], axis=0)
    warped = [pull(np.concatenate([m.image[None], m.parts]), f) for m, f in zip(members, fields, strict=True)]
    channels = np.mean(warped, axis=0)
    return Case(channels[0], channels[1:], frozenset().union(*(member.people for member in members)))

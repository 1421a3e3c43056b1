"""A change that only tidies the code leaves a real person's numbers where they were."""

import pytest

from tests.project import numbers

ADVICE = "If that is meant, say so in docs/upgrading.md, and run: python -m tests.project.numbers"


def allowed(quantity, hemi, structure, method):
    """Leave room for another CPU's rounding, which the mesh's optimiser amplifies, most in small parts."""
    whole = structure in ("hippocampus", "icv")
    if quantity == "volume_mm3":
        return {"rel": 0.003 if whole else 0.015}
    if method == "dbm":
        return {"abs": 0.03 if whole else 0.2}
    return {"abs": 0.15 if whole else 0.5}


def test_the_numbers_are_the_pinned_ones(real_output):
    found = numbers.figures(real_output).to_dict()
    pinned = numbers.pinned()
    assert set(found) == set(pinned.index), ADVICE
    moved = {
        key: (value, found[key])
        for key, value in pinned.items()
        if found[key] != pytest.approx(value, **allowed(*key))
    }
    assert moved == {}, ADVICE

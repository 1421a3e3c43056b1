"""Why the level set gains nothing: its forces and maps one by one, on left training hippocampi in turn."""

from functools import partial

import numpy as np

from benchmarks.harness import cached, publish
from benchmarks.papers.paper_atlases import SETTINGS, fused, hippocampi, kept
from longhippo.core.arrays import Array
from longhippo.core.overlap import dice
from longhippo.segmentation.acm.learn import learn_maps
from longhippo.segmentation.acm.levelset import LocalMaps
from longhippo.segmentation.multiatlas.atlas import MapSet, stored_maps
from longhippo.segmentation.multiatlas.outline import fused_maps, refine

HEMI = "L"
ALONE = "the weighted prior, cut at 0.5"


def learned_maps(prior: str, hemi: str) -> MapSet:
    """Learn each atlas's maps on its leave-one-out prior."""

    def learn(number: int) -> LocalMaps:
        case = hippocampi("train", hemi)[number]
        return learn_maps(case.image.data, getattr(fused("train", hemi, number)[1], prior), case.truth)

    count = len(hippocampi("train", hemi))
    maps = [kept(f"maps-{prior}-{hemi}-{number}", partial(learn, number)) for number in range(count)]
    volumes = np.stack([stored_maps(np.stack([own.w1, own.w2, own.step])) for own in maps])
    return MapSet(volumes, np.stack([own.lambdas for own in maps]))


def variants(number: int, maps: MapSet) -> dict[str, Array]:
    """Segment one hippocampus in each way."""
    image = hippocampi("train", HEMI)[number].image.data
    matches, prior = fused("train", HEMI, number)

    def evolved(local: LocalMaps) -> Array:
        return refine(image, prior.weighted, local, SETTINGS.level_set_iterations) >= 0.5

    def even(w1: float, w2: float) -> LocalMaps:
        return LocalMaps(*(np.full(image.shape, value, np.float32) for value in (w1, w2, 4)), np.ones(2))

    w1, w2, step = maps.volumes(np.array([number]))[0]
    return {
        ALONE: prior.weighted >= 0.5,
        "cut at 0.45": prior.weighted >= 0.45,
        "level set: the prior's force alone": evolved(even(0, 0)),
        "half prior, half region force": evolved(even(0.5, 0)),
        "half prior, half edge force": evolved(even(0.5, 1)),
        "the other atlases' maps, as in the paper": evolved(fused_maps(maps, matches, calibrated=False)),
        "maps learned from its own manual label": evolved(LocalMaps(w1, w2, step, maps.lambdas[number])),
    }


def measure() -> dict[str, list[list[float]]]:
    """Give, for each variant and hippocampus, Dice, the volume ratio and the fraction of voxels changed."""
    maps = learned_maps("weighted", HEMI)
    figures: dict[str, list[list[float]]] = {}
    for number, case in enumerate(hippocampi("train", HEMI)):
        masks = variants(number, maps)
        truth = case.truth >= 0.5
        for name, mask in masks.items():
            changed = np.count_nonzero(mask != masks[ALONE]) / masks[ALONE].sum()
            figures.setdefault(name, []).append([dice(mask, truth), mask.sum() / truth.sum(), changed])
    return figures


def main() -> None:
    """Publish each variant's gain over the prior, with its standard error."""
    figures = {name: np.transpose(values) for name, values in cached("level-set", measure).items()}
    rows = []
    for name, (dices, volumes, changed) in figures.items():
        gains = dices - figures[ALONE][0]
        rows.append(
            [
                name,
                f"{dices.mean():.3f}",
                f"{gains.mean():+.3f} ± {gains.std(ddof=1) / np.sqrt(len(gains)):.3f}",
                f"{100 * (volumes.mean() - 1):+.0f}",
                f"{100 * changed.mean():.1f}",
            ]
        )
    publish("level-set", ("segmentation", "Dice", "gain", "volume bias, %", "voxels changed, %"), rows)


if __name__ == "__main__":
    main()

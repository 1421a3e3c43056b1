"""From labelled hippocampi to the outline part of a model.

Whatever is learned from a case sees it as a new scan would be seen: its prior comes from other people's
atlases, and its corrected prior from a network that was trained without it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from longhippo.configs.outline import OutlineSettings
from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.overlap import dice
from longhippo.io.checkpoints import Arrays, Checkpoints, key_of
from longhippo.segmentation.acm.learn import learn_maps
from longhippo.segmentation.augment import atrophied, softened
from longhippo.segmentation.cases import Case
from longhippo.segmentation.frame import MODEL_GRID, warp_frame
from longhippo.segmentation.multiatlas.atlas import Atlases, MapSet, stored_maps
from longhippo.segmentation.multiatlas.corrector import Example, train_corrector
from longhippo.segmentation.multiatlas.exemplars import average_exemplars
from longhippo.segmentation.multiatlas.network import Network
from longhippo.segmentation.multiatlas.outline import chosen_prior, fused_maps, refine
from longhippo.segmentation.multiatlas.prior import Matches, Prior, fuse_prior, match_atlases

MIN_PEOPLE = 5
_FOLDS = 4
_MOST_ATROPHIED = 60
_SUBJECTS_PER_SOFT_COPY = 3
_SEVERITIES = (0.4, 1.3)
_CALIBRATION_CASES = 24
_W1_SCALES = (0.1, 0.25, 0.5, 1.0)


@dataclass(frozen=True, eq=False)
class Trained:
    """The result of training, and how well it did on people who were left out.

    `held_out_dice` is for each prior with its level set, on real cases, in the model's frame.
    """

    atlases: Atlases
    held_out_dice: dict[str, float]


def train_outline(
    cases: Sequence[Case], settings: OutlineSettings, priors: Sequence[str], average: int, store: Checkpoints
) -> Trained:
    """Learn the atlases, the correctors and each prior's level-set maps from labelled cases.

    With `average` above 1, each atlas is the mean of that many people.
    """
    subjects = _with_atrophy(cases, seed=0)
    atlases = _with_atrophy(_exemplars(cases, average, store), seed=1) if average > 1 else subjects
    trainer = _Trainer(atlases, settings, store)
    examples = trainer.examples("priors of the cases", subjects)
    people = sorted(frozenset().union(*(case.people for case in cases)))
    fold_of = {person: index % _FOLDS for index, person in enumerate(people)}
    soft = _soft_copies(subjects)
    soft_examples = trainer.examples("priors of blurred cases", soft)
    folds = [fold_of[min(case.people)] for case in (*subjects, *soft)]
    steps = int(np.clip(settings.corrector_steps_per_case * len(subjects), 100, 20_000))
    networks = trainer.correctors(examples + soft_examples, folds, steps)
    atlas_examples = trainer.examples("priors of the atlases", atlases) if average > 1 else examples
    atlas_networks = [networks[fold_of[min(atlas.people)]] for atlas in atlases]
    maps = {prior: trainer.maps(prior, atlas_examples, atlas_networks) for prior in priors}
    spread = np.unique(np.linspace(0, len(cases) - 1, _CALIBRATION_CASES).astype(int))
    scores = trainer.scores(maps, [(cases[n], examples[n], networks[folds[n]]) for n in spread])
    maps = {prior: replace(maps[prior], w1_scale=_W1_SCALES[np.argmax(scores[prior])]) for prior in priors}
    best = {prior: float(scores[prior].max()) for prior in priors}
    return Trained(Atlases(trainer.images, trainer.parts, networks, maps), best)


def _exemplars(cases: Sequence[Case], average: int, store: Checkpoints) -> list[Case]:
    def averaged() -> Arrays:
        exemplars = average_exemplars(cases, average)
        return {
            "images": np.stack([exemplar.image for exemplar in exemplars]),
            "parts": np.stack([exemplar.parts for exemplar in exemplars]),
            "people": np.array([sorted(exemplar.people) for exemplar in exemplars]),
        }

    contents = [value for case in cases for value in (case.image, case.parts, sorted(case.people))]
    stored = store.once("averages", averaged, key_of(average, *contents), 1)
    rows = zip(stored["images"], stored["parts"], stored["people"].tolist(), strict=True)
    return [Case(image, parts, frozenset(people)) for image, parts, people in rows]


def _with_atrophy(cases: Sequence[Case], seed: int) -> list[Case]:
    chosen = np.random.default_rng(seed).permutation(len(cases))[:_MOST_ATROPHIED]

    def simulate(index: int) -> Case:
        random = np.random.default_rng([seed, index])
        return atrophied(cases[index], random.uniform(*_SEVERITIES), random)

    return [*cases, *parallel_map(simulate, chosen)]


def _soft_copies(cases: Sequence[Case]) -> list[Case]:
    """Blur some cases. Fusion draws a blurred hippocampus too small, which the corrector has to see."""
    random = np.random.default_rng(3)
    return [replace(case, image=softened(case.image, random)) for case in cases[::_SUBJECTS_PER_SOFT_COPY]]


class _Trainer:
    def __init__(self, atlases: Sequence[Case], settings: OutlineSettings, store: Checkpoints) -> None:
        self.images = np.stack([a.image for a in atlases])
        self.parts = np.stack([a.parts for a in atlases])
        self.people = [atlas.people for atlas in atlases]
        self.settings = settings
        self.store = store
        owners = [sorted(people) for people in self.people]
        self.key = key_of(self.images, self.parts, owners, settings.atlases, settings.registration)

    def _match(self, case: Case) -> Matches:
        overlap = np.array([len(people & case.people) / len(people | case.people) for people in self.people])
        # Averages of a small set may all share someone; then those that share least must do.
        allowed = overlap <= np.sort(overlap)[min(2, len(overlap) - 1)]
        return match_atlases(case.image, self.images, self.settings, allowed=allowed)

    def examples(self, task: str, cases: Sequence[Case]) -> list[Example]:
        def prior(case: Case) -> Arrays:
            position = warp_frame(case.image, MODEL_GRID).template_from_person
            fused = fuse_prior(case.image, self._match(case), self.images, self.parts, position)
            return {"prior": fused.stacked().astype(np.float16), "band": np.flatnonzero(fused.band())}

        results = self.store.map(task, prior, cases, [key_of(self.key, case.image) for case in cases])
        return [
            Example(case.image, Prior.unstacked(result["prior"]), result["band"], case.truth)
            for case, result in zip(cases, results, strict=True)
        ]

    def correctors(self, examples: list[Example], folds: list[int], steps: int) -> list[Network]:
        def without(fold: int) -> Arrays:
            seen = [example for example, its_fold in zip(examples, folds, strict=True) if its_fold != fold]
            return {str(n): array for n, array in enumerate(train_corrector(seen, steps, seed=fold))}

        keys = [key_of(self.key, folds, steps, fold) for fold in range(_FOLDS)]
        return [
            list(layers.values()) for layers in self.store.map("correctors", without, range(_FOLDS), keys)
        ]

    def maps(self, prior: str, examples: list[Example], networks: list[Network]) -> MapSet:
        def learn(index: int) -> Arrays:
            example = examples[index]
            probability = chosen_prior(example.image, example.prior, [networks[index]], prior)
            maps = learn_maps(example.image, probability, example.truth)
            return {"maps": stored_maps(np.stack([maps.w1, maps.w2, maps.step])), "lambdas": maps.lambdas}

        keys = [
            key_of(self.key, n, network[0] if prior == "corrected" else 0)
            for n, network in enumerate(networks)
        ]
        results = self.store.map(f"local maps for the {prior} prior", learn, range(len(examples)), keys)
        maps, lambdas = (np.stack([result[name] for result in results]) for name in ("maps", "lambdas"))
        return MapSet(maps, lambdas)

    def scores(
        self, maps: dict[str, MapSet], held_out: list[tuple[Case, Example, Network]]
    ) -> dict[str, Array]:
        """Each prior's mean Dice under each factor on W1."""
        iterations = self.settings.level_set_iterations

        def score(item: tuple[Case, Example, Network]) -> Arrays:
            case, example, network = item
            matches = self._match(case)
            result = {}
            for prior, map_set in maps.items():
                probability = chosen_prior(case.image, example.prior, [network], prior)
                local = fused_maps(map_set, matches, calibrated=False)
                scaled = [replace(local, w1=local.w1 * scale) for scale in _W1_SCALES]
                found = [refine(case.image, probability, option, iterations) for option in scaled]
                result[prior] = np.array([dice(inside >= 0.5, case.truth >= 0.5) for inside in found])
            return result

        keys = [key_of(self.key, list(maps), iterations, case.image, net[0]) for case, _, net in held_out]
        results = self.store.map("calibration", score, held_out, keys)
        return {prior: np.mean([result[prior] for result in results], axis=0) for prior in maps}

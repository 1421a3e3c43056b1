PYTHON ?= python3
DATA ?= $(or $(LONGHIPPO_DATA),../shared/data)
LOWEST_TESTS ?= tests/project/test_imports.py tests/io --deselect tests/io/test_images.py::test_runs_are_aligned_and_averaged
BIN := .venv/bin
MODEL := longhippo/models/bundled
LICENCE := CC BY-SA 4.0
MSD := Medical Segmentation Decathlon, task 4: Vanderbilt University Medical Center; Antonelli et al. 2022
SUBFIELDS := Model-labelled from hippunfold-templateflow (DeKraker et al.) and the Allen Human Reference Atlas (Ding et al. 2016)

.PHONY: install demo test lint model benchmark docs descriptor lock test-lowest

install: .venv/installed

.venv/installed: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@

demo: install
	$(BIN)/longhippo-tools demo demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --package longhippo

# The oldest release of each dependency that setup.cfg allows, in an environment of its own.
test-lowest: install
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable .
	$(BIN)/uv pip install --quiet --python build/lowest pytest hypothesis
	build/lowest/bin/pytest $(LOWEST_TESTS)

docs: install
	$(BIN)/python -m docs.build build/site

descriptor: install
	$(BIN)/python -m longhippo.cli.boutiques > boutiques.json

# What the container installs. The file names no index, so that any mirror serves it.
lock: install
	$(BIN)/uv pip compile --quiet setup.cfg --extra dicom --extra minc \
		--python-version 3.12 --python-platform x86_64-manylinux_2_28 \
		--generate-hashes --no-annotate --custom-compile-command 'make lock' \
		--output-file requirements.lock

model: install
	$(BIN)/pip install --quiet --editable '.[test,train]'
	$(BIN)/longhippo-tools train --images $(DATA)/msd/train/images --labels $(DATA)/msd/train/labels \
		--people $(DATA)/msd/train/cases.tsv --cropped --left 1 2 --average 5 --all-priors --unet-steps 3000 \
		--licence '$(LICENCE)' --credits '$(MSD)' --out $(MODEL)
	$(BIN)/python -m bundled_model.label_maps $(DATA) build/label-maps
	$(BIN)/longhippo-tools build-atlas --labels build/label-maps/labels --images build/label-maps/images \
		--table bundled_model/labels.tsv --licence '$(LICENCE)' --credits '$(MSD). $(SUBFIELDS)' --out $(MODEL)
	$(BIN)/python -m bundled_model.neighbours $(DATA) $(MODEL)
	$(BIN)/python -m bundled_model.brain $(DATA) $(MODEL)

benchmark: install
	$(BIN)/pip install --quiet --editable '.[test,benchmark]'
	LONGHIPPO_DATA=$(DATA) $(BIN)/python -m benchmarks

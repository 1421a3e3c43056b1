PYTHON ?= python3
DATA ?= $(or $(LONGHIPPO_DATA),../shared/data)
BIN := .venv/bin
MODEL := longhippo/models/bundled
LICENCE := CC BY-SA 4.0
MSD := Medical Segmentation Decathlon, task 4: Vanderbilt University Medical Center; Antonelli et al. 2022
SUBFIELDS := Model-labelled from hippunfold-templateflow (DeKraker et al.) and the Allen Human Reference Atlas (Ding et al. 2016)

.PHONY: install demo test lint model benchmark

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

model: install
	$(BIN)/longhippo-tools train --images $(DATA)/msd/train/images --labels $(DATA)/msd/train/labels \
		--people $(DATA)/msd/train/cases.tsv --cropped --left 1 2 --average 5 --all-priors \
		--licence '$(LICENCE)' --credits '$(MSD)' --out $(MODEL)
	$(BIN)/python -m bundled_model.label_maps $(DATA) build/label-maps
	$(BIN)/longhippo-tools build-atlas --labels build/label-maps/labels --images build/label-maps/images \
		--table bundled_model/labels.tsv --licence '$(LICENCE)' --credits '$(MSD). $(SUBFIELDS)' --out $(MODEL)

benchmark: install
	$(BIN)/pip install --quiet --editable '.[test,benchmark]'
	LONGHIPPO_DATA=$(DATA) $(BIN)/python -m benchmarks

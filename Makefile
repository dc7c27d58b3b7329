# Every target sets up what it needs in $(VENV). SYSTEM_PYTHON is the interpreter that it is made from.
SYSTEM_PYTHON ?= python3
VENV ?= .venv
PYTHON := $(VENV)/bin/python
READY := $(VENV)/ready
OLDEST_PYTHON ?= python3.10
OLDEST_VENV ?= build/oldest

.DEFAULT_GOAL := help
.DELETE_ON_ERROR:
.PHONY: help demo test test-browser test-napari test-oldest test-replay record-release lint format man bench bench-quality dist clean

help: ## list the targets
	@awk 'match($$0, /^[A-Za-z0-9_.%\/ -]+:.*## /) { name = $$0; sub(/:.*/, "", name); \
		printf "  %-20s %s\n", name, substr($$0, RLENGTH + 1) }' $(MAKEFILE_LIST)

$(READY): setup.cfg pyproject.toml
	$(SYSTEM_PYTHON) -m venv $(VENV)
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --editable ".[fits]"
	touch $@

# The stamp of an extra, so that a demo need not wait for the test tools.
$(READY)-%: $(READY)
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@

demo: $(READY) ## restore a sample picture into demo/
	$(PYTHON) -m ebdeblur restore sample_images/camera_defocus.png --truth sample_images/camera.png \
		--out-dir demo --plot --overwrite

test: $(READY)-dev ## run the tests; ARGS go to pytest
	$(PYTHON) -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

test-browser: $(READY)-dev $(READY)-browser ## test the HTML page in the chromium on the PATH
	$(PYTHON) -m pytest -m browser tests/plots $(ARGS)

test-napari: $(READY)-dev $(READY)-napari ## test the plug-in in napari, under Xvfb if that is installed
	$(if $(shell command -v xvfb-run),xvfb-run --auto-servernum) $(PYTHON) -m pytest -m napari tests/napari $(ARGS)

test-oldest: ## run the tests on the oldest Python and dependencies that setup.cfg admits
	$(OLDEST_PYTHON) -m venv $(OLDEST_VENV)
	sed -n 's/.* \([a-z][a-z]*\)>=\([0-9.]*\).*/\1==\2/p' setup.cfg > $(OLDEST_VENV)/floors.txt
	$(OLDEST_VENV)/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint $(OLDEST_VENV)/floors.txt --editable ".[dev]"
	$(OLDEST_VENV)/bin/python -m pytest $(ARGS)

test-replay: $(READY)-dev ## replay every recorded command line of the releases, the slow ones too
	$(PYTHON) -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal -m "" tests/test_replay.py $(ARGS)

record-release: $(READY)-dev ## record what the release at COMMIT does, or add new cases to its record
	$(if $(COMMIT),,$(error name the release, as in: make record-release COMMIT=5de493c))
	name=$$(git rev-parse --verify --short=7 '$(COMMIT)^{commit}') && tree=build/released/$$name && \
		mkdir -p $$tree && git archive $$name ebdeblur | tar -x -C $$tree && \
		PYTHONPATH="$(CURDIR)/$$tree" $(PYTHON) tests/replay.py $$tree tests/released/$$name.json

lint: $(READY)-dev ## check the style of all code and the types of the package
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy

format: $(READY)-dev ## lay the code out
	$(PYTHON) -m ruff format .

man: $(READY) ## write the man pages from the help
	$(PYTHON) man/generate.py

bench: $(READY)-bench ## measure speed against other tools, as ratios
	$(PYTHON) -m benchmarks.speed
	$(PYTHON) -m benchmarks.startup
	$(PYTHON) -m benchmarks.scale
	$(PYTHON) -m benchmarks.stars speed

bench-quality: $(READY)-bench ## measure the gain on photographs, real edges and photon counts
	$(PYTHON) -m benchmarks.photographs --results build/photographs-$$(cat $$(find ebdeblur -name '*.py') | cksum | tr -d ' ').jsonl
	$(PYTHON) -m benchmarks.quality
	$(PYTHON) -m benchmarks.stars quality

dist: $(READY)-dev ## build the sdist and the wheel into dist/
	$(PYTHON) -m build

clean: ## remove what the targets made, except the environment and the figures
	rm -rf build dist demo

-include experiments/figures.mk

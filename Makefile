PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# On Linux, PyPI's torch brings gigabytes of CUDA. For the CPU build:
#   make demo TORCH_INDEX=https://download.pytorch.org/whl/cpu
TORCH_INDEX ?=
LOWEST ?= .venv-lowest
TESTS ?=
# Where `make pictures` keeps its runs. Those that are finished there are not trained again.
RUNS ?= runs
# The weather picture's NetCDF file and table of stations, which the repository does not hold.
FIELD ?= $(wildcard $(ROE_SAMPLE_DATA)/daymet-tmax.nc)
STATIONS ?= $(wildcard $(ROE_SAMPLE_DATA)/daymet-sensors.csv)
# The folder of battery-calibration.csv and battery-test.csv, which it does not hold either.
BATTERY ?= $(ROE_SAMPLE_DATA)

.PHONY: demo test lowest lint docs pictures catalogue benchmarks

demo: $(VENV)/.core
	$(BIN)/roe train

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# The tests, in an environment of their own, on the lowest version that pyproject.toml allows of each dependency.
lowest:
	$(PYTHON) -m venv $(LOWEST)
	sed -n '/^dependencies/,/^all =/p' pyproject.toml | grep -oE '"[^"]+>=[0-9.]+' \
		| sed -E 's/"//; s/\[.*\]//; s/>=/==/' > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/lowest.txt $(if $(TORCH_INDEX),--index-url $(TORCH_INDEX)) torch
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/lowest.txt --editable ".[dev]"
	$(LOWEST)/bin/python -m pytest $(TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, as site/index.html. Any warning, such as a dead link, fails the build.
docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

pictures: $(VENV)/.dev
	$(BIN)/python docs/site/diagram.py docs/images/method.svg
	$(BIN)/python examples/wake.py $(RUNS)/cylinder --out docs/images
	$(BIN)/python examples/chaos.py $(RUNS)/kuramoto --out docs/images
	$(BIN)/python examples/turbulence.py $(RUNS)/kolmogorov --out docs/images
	$(BIN)/python examples/faults.py $(RUNS)/robust --plain $(RUNS)/plain --out docs/images
	$(BIN)/python examples/closed_loop.py $(RUNS)/actuated --out docs/images
	$(BIN)/python examples/own_policy.py $(RUNS)/echoes --out docs/images
	$(BIN)/python examples/own_estimator.py $(RUNS)/shred --out docs/images
	$(if $(BATTERY),$(BIN)/python examples/battery.py $(RUNS)/cell --calibration $(BATTERY)/battery-calibration.csv \
		--test $(BATTERY)/battery-test.csv --out docs/images,@echo "The battery's picture was left as it is. BATTERY names its logs.")
	$(if $(FIELD),$(BIN)/python examples/weather.py $(RUNS)/weather --field $(FIELD) --stations $(STATIONS) \
		--out docs/images,@echo "The weather picture was left as it is. To draw it, give FIELD and STATIONS.")

# After a change to the settings of `roe train`: its help and its first checks are read from these files.
catalogue: $(VENV)/.core
	$(BIN)/python -m lightning_modules.catalogue

benchmarks: $(VENV)/.dev
	$(PIP) --editable ".[peers]"
	$(PIP) --no-deps pyshred==1.1.0 dapper==1.7.1 mpl-tools==0.4.1 patlib==0.3.7 struct-tools==0.2.5
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.chaos

$(VENV)/.core: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet $(if $(TORCH_INDEX),--index-url $(TORCH_INDEX)) torch==2.13.0
	$(PIP) --editable .
	touch $@

$(VENV)/.docs: $(VENV)/.core
	$(PIP) --editable ".[docs]"
	touch $@

$(VENV)/.dev: $(VENV)/.core
	$(PIP) --editable ".[dev]"
	touch $@ $(VENV)/.docs

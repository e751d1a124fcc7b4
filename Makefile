PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

# Home Assistant pins versions that Gridcast cannot share, so it has an environment of its own.
HOME_ASSISTANT_ENV ?= .venv/home-assistant
HOME_ASSISTANT_PYTHON ?= $(PYTHON)
NOT_ROOT := $(filter-out 0,$(shell id -u))

# These start Prefect's scheduler or a Dask cluster, and wait for it on the real clock.
SERVER_TESTS := tests/pipelines/batches/test_workers.py tests/pipelines/live/test_serving.py

.PHONY: run emhass test test-servers test-connections connection-tools lint docs guides pictures clean

run: .venv/installed
	$(BIN)/gridcast run --out out

test: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile \
		--ignore tests/connections $(addprefix --ignore ,$(SERVER_TESTS))

test-servers: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest $(SERVER_TESTS)

# The tests start mosquitto and Home Assistant. That probes its network, so it gets only loopback.
test-connections: .venv/installed-dev $(HOME_ASSISTANT_ENV)/installed connection-tools
	OMP_NUM_THREADS=1 PATH="$$PATH:/usr/sbin" GRIDCAST_HOME_ASSISTANT_ENV="$(abspath $(HOME_ASSISTANT_ENV))" \
		unshare --net $(if $(NOT_ROOT),--map-root-user) \
		sh -c 'ip link set lo up && exec $(BIN)/pytest tests/connections'

connection-tools:
	@PATH="$$PATH:/usr/sbin"; { command -v mosquitto && command -v ip && command -v openssl; } >/dev/null || \
		$(if $(NOT_ROOT),sudo) sh -c 'apt-get update -qq && \
		DEBIAN_FRONTEND=noninteractive apt-get install -y -qq mosquitto iproute2 openssl >/dev/null'

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, as a site in build/site. It also rewrites docs/reference/ from the code.
docs: .venv/installed-dev
	OMP_NUM_THREADS=1 NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build
	@echo "Read it at http://127.0.0.1:8000 with: $(PYTHON) -m http.server -b 127.0.0.1 -d build/site"

guides: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m manual guides

pictures: .venv/installed-dev
	$(BIN)/python -m manual pictures

# The benchmark against EMHASS, which needs an environment of its own.
emhass: .venv/installed-dev .venv/emhass/installed
	$(BIN)/python -m benchmarks emhass

clean:
	rm -rf .venv out build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("Gridcast needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[dev]"
	touch $@ .venv/installed

$(HOME_ASSISTANT_ENV)/installed: tests/connections/requirements.txt
	$(HOME_ASSISTANT_PYTHON) -m venv $(HOME_ASSISTANT_ENV)
	$(HOME_ASSISTANT_ENV)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile --no-deps --requirement $<
	touch $@

.venv/emhass/installed: benchmarks/emhass-requirements.txt
	$(PYTHON) -m venv .venv/emhass
	.venv/emhass/bin/python -m pip install --quiet --disable-pip-version-check --no-deps --requirement $<
	touch $@

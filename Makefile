PYTHON ?= $(shell command -v python3.11 || echo python3)
BIN := .venv/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check

.PHONY: demo test lint bundle

demo: .venv/installed
	$(BIN)/edgemon demo

# The deployment tests install the bundle. Hundreds of processes are started, and many tests mostly wait for them.
test: .venv/installed-dev bundle
	$(BIN)/python -m compileall -q edgemon
	$(BIN)/pytest --numprocesses 3 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# All that an edge PC with no network needs, for this machine's processor type and Python version.
bundle: build/dependencies
	rm -rf build/bundle
	mkdir -p build/bundle
	cp -R deploy systemd config.example.toml build/bundle/
	cp -R build/dependencies build/bundle/wheels
	$(PIP) wheel --no-deps --wheel-dir build/bundle/wheels .

build/dependencies: .venv/installed
	rm -rf $@ $@.new
	$(PIP) wheel --constraint constraints.txt --wheel-dir $@.new ".[all]"
	rm $@.new/edgemon-*.whl
	mv $@.new $@

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) install --constraint constraints.txt --editable ".[all]"
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) install --constraint constraints.txt --editable ".[all,dev]"
	touch $@

PYTHON ?= $(shell command -v python3.11 || echo python3)
BIN := .venv/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
PYOMA2 := build/pyoma2
SUMMARIES := build/benchmark
BENCHMARKS := benchmark-speed benchmark-pyoma2 benchmark-identification benchmark-tracking benchmark-alarms

.PHONY: benchmark-places demo test test-long test-oldest-sqlite test-vm lint bundle wheel-demo benchmark $(BENCHMARKS)

demo: .venv/installed
	$(BIN)/edgemon demo

# The deployment tests install the bundle. Hundreds of processes are started, and many tests mostly wait for them.
# In each, the idle threads of BLAS would take the cores from the other tests.
test: .venv/installed-dev bundle
	$(BIN)/python -m compileall -q edgemon
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 4 --dist worksteal -m "not long"

# These take minutes. `.ci/run` runs them too.
test-long: .venv/installed-dev bundle
	$(BIN)/python -m compileall -q edgemon
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 4 --dist worksteal -m long

test-oldest-sqlite: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 .ci/oldest-sqlite $(BIN)/python --numprocesses 3 --dist worksteal -m "not long" \
		tests/cli/test_operating.py tests/daemon/test_service.py tests/daemon/test_windows.py \
		tests/monitoring tests/promises tests/store

# Under a real systemd in a virtual machine; see docs/development.md. PART=restore runs only the tests of that name.
test-vm: .venv/installed-dev bundle
	$(BIN)/pytest tests/vm --verbose --durations 0 --basetemp build/vm-guests -k "$(PART)"

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# All that an edge PC with no network needs, for this machine's processor type and Python version.
bundle: build/dependencies
	rm -rf build/bundle
	mkdir -p build/bundle
	cp -R deploy systemd config.example.toml build/bundle/
	cp -R build/dependencies build/bundle/wheels
	$(PIP) wheel --no-deps --wheel-dir build/bundle/wheels .

# The demo as a user gets it: installed from the bundle, with no index and no checkout.
wheel-demo: bundle
	.ci/wheel-demo $(PYTHON) build/bundle/wheels

# The README's figures; docs/benchmarks.md explains them. The parts run one at a time, as each needs all cores.
benchmark:
	@echo "This takes about 40 minutes on two cores, and needs 5 GB of memory. Keep the machine idle meanwhile."
	rm -rf $(SUMMARIES)
	$(MAKE) --no-print-directory --jobs 1 $(PYOMA2)/installed $(BENCHMARKS)
	@printf '\nThe figures as measured here, all on simulated data:\n'
	@cat $(BENCHMARKS:%=$(SUMMARIES)/%.txt)

benchmark-speed: .venv/installed-dev
	@echo "Speed and memory beside the textbook method: about 14 minutes"
	$(BIN)/python benchmarks/speed.py --beside textbook published floor --summary $(SUMMARIES)/$@.txt

benchmark-pyoma2: .venv/installed-dev $(PYOMA2)/installed
	@echo "Speed beside pyOMA2: about 5 minutes"
	$(BIN)/python benchmarks/viaduct_day.py --seeds 101 --tones without --records 0 3 6 9 \
		--pyoma2 $(PYOMA2)/bin/python --summary $(SUMMARIES)/$@.txt

benchmark-identification: .venv/installed-dev
	@echo "Modes found and false over three days: about 9 minutes"
	$(BIN)/python benchmarks/viaduct_day.py --tones without --summary $(SUMMARIES)/$@.txt

benchmark-tracking: .venv/installed-dev
	@echo "Tracking over three days: about 10 minutes"
	$(BIN)/python benchmarks/tracking.py --noise-records 0 --summary $(SUMMARIES)/$@.txt

benchmark-alarms: .venv/installed-dev
	@echo "Alarms over simulated years: about 3 minutes"
	$(BIN)/python benchmarks/alarms.py --cases year year-sound-thermometer --summary $(SUMMARIES)/$@.txt

benchmark-places: .venv/installed-dev
	@echo "Local damage and changed sensors through the daemon, and sound years: about an hour and a half"
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/places.py --summary $(SUMMARIES)/$@.txt
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/shape_years.py --summary $(SUMMARIES)/benchmark-shape-years.txt

# pyOMA2 gets an environment of its own, with the same numpy and scipy as edgemon.
$(PYOMA2)/installed: constraints.txt
	$(PYTHON) -m venv $(PYOMA2)
	$(PYOMA2)/bin/python -m pip --quiet --disable-pip-version-check install --constraint constraints.txt pyOMA_2==1.4.3
	touch $@

build/dependencies: .venv/installed
	rm -rf $@ $@.new
	$(PIP) wheel --constraint constraints.txt --wheel-dir $@.new ".[edge]"
	rm $@.new/edgemon-*.whl
	mv $@.new $@

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) install --constraint constraints.txt --editable ".[all]"
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) install --constraint constraints.txt --editable ".[all,dev]"
	touch $@

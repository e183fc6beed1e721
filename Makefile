PYTHON ?= python3
DATA ?= ../shared/data
BIN := .venv/bin
BUILT_FROM := pyproject.toml CMakeLists.txt $(wildcard kernels/steps/*.h kernels/steps/noise/* kernels/cpu/*)
# Three workers keep two cores busy, since the tests of live sources mostly wait.
PYTEST := $(BIN)/pytest --quiet --numprocesses 3 --dist worksteal

.PHONY: install demo test test-all debian-packages lint bench bench-quick sanitize other-compilers train wheel

install: .venv/installed

.venv/installed: $(BUILT_FROM)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo "Installing; compiling the kernels takes two minutes or so on two cores."
	$(BIN)/pip install --quiet --editable '.[web]'
	$(BIN)/python -m compileall -q at2ff_stream
	touch $@

.venv/installed-dev: pyproject.toml | .venv/installed
	$(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["dependency-groups"]["dev"], sep="\n")' > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@

demo: install
	$(BIN)/at2ff demo --overwrite

test: install .venv/installed-dev
	$(PYTEST) -m "not slow"

test-all: debian-packages test
	$(PYTEST) -m slow

debian-packages:
	sh tests/debian-packages.sh
	@# Debian has no driver for Firefox. Without one, the pages are tested in Chromium alone.
	if command -v micromamba >/dev/null && ! command -v geckodriver >/dev/null && ! test -x build/firefox/bin/geckodriver; \
	    then micromamba create --yes --quiet --prefix "$(CURDIR)/build/firefox" --channel conda-forge geckodriver; fi

lint: install .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# With Python 3.12 or later, the wheel is on the stable ABI and serves every later Python too.
wheel:
	rm -rf build/wheel
	$(PYTHON) -m venv build/wheel
	build/wheel/bin/pip install --quiet auditwheel patchelf
	build/wheel/bin/pip wheel --quiet --no-deps --wheel-dir build/wheel/plain .
	PATH="$(CURDIR)/build/wheel/bin:$$PATH" auditwheel repair --wheel-dir dist build/wheel/plain/*.whl

sanitize: install .venv/installed-dev
	sh tests/debian-packages.sh g++-aarch64-linux-gnu qemu-user
	bash tests/backends/replay/run.sh

other-compilers: install .venv/installed-dev
	sh tests/debian-packages.sh clang-19
	bash tests/backends/other-compilers.sh

# The two thresholds keep PyTorch from handing its memory back to the system at every step.
train: install
	$(BIN)/pip install --quiet torch==2.13.0
	export MALLOC_MMAP_THRESHOLD_=1000000000 MALLOC_TRIM_THRESHOLD_=4000000000 OPENBLAS_NUM_THREADS=1; \
	    $(BIN)/python -m training.train $(DATA) && $(BIN)/python -m training.noise.train $(DATA) && \
	    $(BIN)/python -m training.decision $(DATA) && $(BIN)/python -m training.doubts $(DATA)

bench: install .venv/installed-dev debian-packages
	export AT2FF_FOLDS=build/decision/folds; test -d $$AT2FF_FOLDS || $(BIN)/python -m training.decision $(DATA) --out build/decision/models.json; \
	for name in everyday noise film archive science columns quality restoration real speed cost network command sensor live lookahead scale stripes deadline sheet cuda plots; do $(BIN)/python -m benchmarks.$$name $(DATA) || exit; done
	$(BIN)/python -m benchmarks.gpu

bench-quick: install .venv/installed-dev
	$(BIN)/python -m benchmarks.headlines $(DATA)

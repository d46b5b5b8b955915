VENV ?= .venv
PYTHON := $(VENV)/bin/python
export QT_QPA_PLATFORM ?= offscreen

.PHONY: demo test lint package install bench train reference test-released test-other-debian test-latest-qgis test-python39 test-without-qgis runtime test-tools lint-tools

demo: runtime
	$(PYTHON) -m scripts.demo

test: test-tools
	$(PYTHON) -m pytest $(ARGS)

lint: lint-tools
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	scripts/scan_zip.sh $(VENV)

# The publisher sets EMAIL, HOMEPAGE, REPOSITORY and TRACKER, and may set AUTHOR.
package:
	python3 -m scripts.package

install:
	python3 -m scripts.package --install

bench: runtime
	$(PYTHON) -m scripts.bench $(ARGS)

# PyTorch gets an environment of its own, so that nothing else can come to need it.
# Without the MALLOC settings, half of the time goes to asking glibc for each step's memory again.
train:
	@WITHOUT_QGIS=1 scripts/setup.sh $(VENV)-train scripts/requirements-train.txt
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MALLOC_MMAP_THRESHOLD_=1073741824 MALLOC_TRIM_THRESHOLD_=2147483648 \
		$(VENV)-train/bin/python -m scripts.training $(ARGS)

reference: runtime
	$(PYTHON) -m scripts.reference

test-released: test-tools
	scripts/test_released.sh $(VENV) $(ARGS)

# Debian 12 has QGIS 3.22, and 13 has 3.40.
test-other-debian:
	scripts/test_in_chroot.sh $(if $(shell grep trixie /etc/os-release),bookworm,trixie) test

test-latest-qgis:
	scripts/test_latest_qgis.sh $(ARGS)

# Debian 11 has about the Python, NumPy and GDAL of QGIS 3.40 for macOS, but its QGIS is too old.
test-python39:
	scripts/test_in_chroot.sh bullseye test-without-qgis

test-without-qgis:
	@WITHOUT_QGIS=1 scripts/setup.sh $(VENV) scripts/requirements-python39.txt
	$(PYTHON) -m pytest tests/core tests/raster $(ARGS)

runtime:
	@scripts/setup.sh $(VENV)

test-tools:
	@scripts/setup.sh $(VENV) scripts/requirements-test.txt

lint-tools:
	@scripts/setup.sh $(VENV) scripts/requirements-lint.txt

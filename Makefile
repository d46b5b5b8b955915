VENV ?= .venv
PYTHON := $(VENV)/bin/python
export QT_QPA_PLATFORM ?= offscreen

.PHONY: demo test lint package install bench reference test-released test-other-debian runtime test-tools lint-tools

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

reference: runtime
	$(PYTHON) -m scripts.reference

test-released: test-tools
	scripts/test_released.sh $(VENV) $(ARGS)

test-other-debian:
	scripts/test_other_debian.sh

runtime:
	@scripts/setup.sh $(VENV)

test-tools:
	@scripts/setup.sh $(VENV) scripts/requirements-test.txt

lint-tools:
	@scripts/setup.sh $(VENV) scripts/requirements-lint.txt

# Each target installs what it needs first. docs/contributing.md describes them all.

VENV ?= .venv
PYTHON = $(VENV)/bin/python
export VENV ARGS

.PHONY: help demo test test-ltr lint format benchmark validate package install sample
.NOTPARALLEL:

help: ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 12

demo: setup-demo ## grid the sample data and draw the map
	$(PYTHON) tools/demo.py

test: setup-test ## run the tests; ARGS go to pytest
	QT_QPA_PLATFORM=offscreen $(PYTHON) -m pytest $(ARGS)

test-ltr: setup-ltr ## run the tests on QGIS 3.40 in a Debian 13 root
	bash tools/test_ltr.sh

lint: setup-test ## check style, formatting and types
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	bash tools/typecheck.sh

format: setup-test ## sort imports and format the code
	$(PYTHON) -m ruff check --select I --fix .
	$(PYTHON) -m ruff format .

benchmark: setup-benchmark ## time EmisGrid against its peers
	$(PYTHON) benchmarks/run.py $(ARGS)

validate: setup-test ## rebuild published inventories from EMISGRID_REFERENCE_DATA
	$(PYTHON) tools/validate.py $(ARGS)

package: ## write dist/emisgrid-VERSION.zip
	python3 tools/package.py

install: ## put the plugin into your QGIS profile
	python3 tools/install.py $(ARGS)

sample: setup-demo ## rebuild resources/sample
	$(PYTHON) tools/make_sample.py $(ARGS)

setup-%:
	@bash tools/setup.sh $*

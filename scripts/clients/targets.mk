# These need Python 3.15, and Node.js 26 with npm. They install the rest, at the pinned versions.
PYTHON       ?= python3
CLIENTS_DIST ?= dist

VENV         = bin/venv
PYTHON_TOOLS = $(VENV)/.installed
PYTHON_FILES = keytoll tests $(abspath $(wildcard scripts/*/*.py))
NODE_TOOLS   = api/typescript/node_modules/.installed
TSC          = api/typescript/node_modules/.bin/tsc --project api/typescript

.PHONY: test-clients lint-clients dist-clients generate-clients

# Most cases wait on a node or a handler, so more run at once than there are cores.
test-clients: $(PYTHON_TOOLS) $(NODE_TOOLS)
	$(TSC)
	go test -C scripts -tags clients -count 1 -parallel 16 -timeout 10m ./clients/

# The TypeScript tests import what tsc writes, so the linter needs that for their types.
lint-clients: $(PYTHON_TOOLS) $(NODE_TOOLS)
	cd api/python && ../../$(VENV)/bin/ruff check --config pyproject.toml $(PYTHON_FILES) && ../../$(VENV)/bin/mypy --strict $(PYTHON_FILES)
	$(TSC)
	$(TSC)/test/apps
	cd api/typescript && node_modules/.bin/oxlint src test

# Writes the clients' request and answer types again, from a node's /openapi.json. It needs only Go.
generate-clients:
	go test -C scripts -tags clients -count 1 ./clients/ -run TestRecordsAreCurrent -rewrite

# Built from copies, so that nothing is left in the sources and nothing stale is packed.
dist-clients: $(PYTHON_TOOLS) $(NODE_TOOLS)
	set -e; mkdir -p $(CLIENTS_DIST); work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; \
	mkdir $$work/python $$work/npm; \
	cp -R api/python/keytoll api/python/pyproject.toml $$work/python; \
	$(VENV)/bin/python -m build --wheel --no-isolation --outdir $(CLIENTS_DIST) $$work/python >$$work/log 2>&1 || { cat $$work/log; exit 1; }; \
	cp api/typescript/package.json $$work/npm; \
	$(TSC) --outDir $$work/npm/dist; \
	npm pack --offline --loglevel warn --cache $$work/cache --pack-destination $(CLIENTS_DIST) $$work/npm

$(PYTHON_TOOLS): api/python/requirements-dev.txt .python-version
	$(PYTHON) -m venv --clear $(VENV)
	$(VENV)/bin/python -m pip install --quiet --no-deps --only-binary :all: --requirement $<
	touch $@

$(NODE_TOOLS): api/typescript/package.json api/typescript/package-lock.json
	cd api/typescript && npm ci --engine-strict --ignore-scripts --no-audit --no-fund
	touch $@

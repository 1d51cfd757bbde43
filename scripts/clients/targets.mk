# These need what .ci/run installs for the clients. Debian's Python packages are for Debian's interpreter.
PYTHON       ?= /usr/bin/python3
CLIENTS_DIST ?= dist

.PHONY: test-clients lint-clients dist-clients

# Most cases wait on a node or a handler, so more run at once than there are cores.
test-clients:
	tsc --project api/typescript
	go test -C scripts -tags clients -count 1 -parallel 16 -timeout 10m ./clients/

lint-clients:
	cd api/python && $(PYTHON) -m flake8 && $(PYTHON) -m mypy --strict keytoll tests
	cd api/typescript && rm -rf .lint && tsc --project tsconfig.lint.json
	cd api/typescript && NODE_PATH=/usr/share/nodejs eslint --format unix --max-warnings 0 --no-ignore --ext .js,.mjs .lint/src .lint/test

# Built from copies, so that nothing is left in the sources and nothing stale is packed.
dist-clients:
	set -e; mkdir -p $(CLIENTS_DIST); work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; \
	mkdir $$work/python $$work/npm; \
	cp -R api/python/keytoll api/python/pyproject.toml $$work/python; \
	$(PYTHON) -m build --wheel --no-isolation --outdir $(CLIENTS_DIST) $$work/python >$$work/log 2>&1 || { cat $$work/log; exit 1; }; \
	cp api/typescript/package.json $$work/npm; \
	tsc --project api/typescript --outDir $$work/npm/dist; \
	npm pack --offline --loglevel warn --cache $$work/cache --pack-destination $(CLIENTS_DIST) $$work/npm

.PHONY: test-schemathesis

# For a longer search, give "--seed 2 --max-examples 100". That adds the stateful phase, which no seed makes repeatable.
SCHEMATHESIS ?= --phases examples,coverage,fuzzing

# Sends a node requests that are made from its /openapi.json. It needs Python 3.15.
test-schemathesis: $(PYTHON_TOOLS)
	go test -C scripts -tags clients -count 1 -timeout 30m ./schemathesis/ -args -- $(SCHEMATHESIS)

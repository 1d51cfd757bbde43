# Compares this tree with each release, and rolls from each to it: see docs/contributing.md. It needs git history.
APIDIFF_VERSION = v0.0.0-20261121134650-e1094eeca1b5
APIDIFF         = bin/apidiff-$(APIDIFF_VERSION)

.PHONY: test-release

test-release: $(APIDIFF)
	go test -C scripts -tags release -count 1 -timeout 10m ./release -apidiff $(CURDIR)/$(APIDIFF)

$(APIDIFF):
	GOBIN=$(CURDIR)/bin go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)
	mv bin/apidiff $@

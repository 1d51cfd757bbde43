VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
BUILD    = CGO_ENABLED=0 go build -trimpath -ldflags '-X main.release=$(VERSION)'

# scripts is a module of its own, which requires the root. From there one command
# covers both, so that their tests run side by side.
ALL = github.com/keytoll/keytoll/...

.PHONY: build run test race fuzz vet lint tidy clean

build:
	@$(BUILD) -o bin/keytoll ./cmd/keytoll

# Three nodes on loopback, with their data in .keytoll-dev.
run: build
	@exec bin/keytoll dev

# Most tests wait on leases and elections, so more run at once than there are cores.
# No result is cached, since Go cannot see that a test builds and runs the binary.
test:
	go test -C scripts -tags simulation -count 1 -parallel 6 -timeout 10m $(ALL)

# The same with the race detector, in the nodes too. It needs a C compiler. It is ten times slower,
# so it leaves out the simulation's random faults, and long tests that have one goroutine.
NOT_RACED = ^Test(RandomFaults|PinnedHashes|Simulation|ASweepShowsWhat.*|NoCommandVisits.*|EachHoldIsCountedOnce|AnyDamageToASnapshot.*)$$

race:
	go test -C scripts -race -skip '$(NOT_RACED)' -tags simulation -count 1 -p 1 -parallel 3 -timeout 40m $(ALL)

# Each fuzz test whose name matches, for that long. `make test` runs only their seeds.
FUZZ     ?= .
FUZZTIME ?= 10s

fuzz:
	@set -e; git grep -o '^func Fuzz\w*' -- '*_test.go' | grep -E '$(FUZZ)' | sed 's/:func / /' | while read -r file name; do \
		echo "$$name"; go test -run '^$$' -fuzz "^$$name$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 50x "./$${file%/*}"; \
	done

# Tests that need more than Go are behind these build tags, and have their own targets.
TAGS = clients,gateways,browser,faults,compose,release,simulation,recipes

vet:
	go build ./...
	go vet -C scripts -tags $(TAGS) $(ALL)

LINTER = bin/golangci-lint-v2.16.0

lint: $(LINTER)
	$(LINTER) run --build-tags $(TAGS) ./...
	cd scripts && ../$(LINTER) run --build-tags $(TAGS) ./...

$(LINTER):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.16.0
	mv bin/golangci-lint $@

# With TIDYFLAGS=-diff it only checks.
tidy:
	go mod tidy $(TIDYFLAGS)
	go mod tidy -C scripts $(TIDYFLAGS)
	go mod tidy -C scripts/deploy/kubernetes $(TIDYFLAGS)
	go mod tidy -C scripts/reference $(TIDYFLAGS)

clean:
	rm -rf bin dist

include $(wildcard scripts/*/targets.mk)

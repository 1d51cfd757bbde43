# The benchmarks: see docs/performance.md. They need Linux, two idle cores, wrk, nginx and redis-server.
BENCH ?= .

.PHONY: bench

bench:
	go test -run '^$$' -bench '$(BENCH)' -cpu 1,2 ./api/internal/core ./fsm
	PATH="$$PATH:/usr/sbin" go test -C scripts -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 0 ./bench $(BENCHFLAGS)

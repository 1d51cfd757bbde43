# The benchmarks: see docs/performance.md. They need Linux, two idle cores, wrk, nginx and redis-server.
BENCH ?= .
RUN_BENCH = PATH="$$PATH:/usr/sbin" go test -C scripts -run '^$$' -benchtime 1x -timeout 0 ./bench $(BENCHFLAGS)

.PHONY: bench bench-short

bench:
	go test -run '^$$' -bench '$(BENCH)' -cpu 1,2 ./api/internal/core ./cluster/internal/journal ./fsm
	$(RUN_BENCH) -bench '$(BENCH)'

# The README's figures, in about ten minutes.
bench-short:
	$(RUN_BENCH) -short -bench '^Benchmark(Throughput|LongTail|Revoke|Scale)$$'

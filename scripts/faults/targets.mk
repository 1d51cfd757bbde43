# The fault suite: see docs/faults.md. It needs root, loop devices, iproute2, nftables, util-linux, e2fsprogs and strace.
FAULTS    ?= 30
SEED      ?= 1
NODES     ?= 3
PARTITION ?= 45s

.PHONY: faults test-pods simulate

faults:
	go test -C scripts -tags faults -count 1 -v -parallel 2 -timeout 0 -run '$(RUN)' -skip TestPods ./faults \
		-faults $(FAULTS) -seed $(SEED) -nodes $(NODES) -partition $(PARTITION)

# The StatefulSet's pods as processes on the suite's hosts: see docs/faults.md. They mostly wait, so more run at once.
test-pods:
	go test -C scripts -tags faults -count 1 -v -parallel 3 -timeout 10m -run TestPods ./faults

# The simulation needs only Go.
simulate: FAULTS = 10000
simulate:
	go test -C scripts -tags simulation -count 1 -v -timeout 0 -run '$(RUN)' ./faults/simulation -faults $(FAULTS) -seed $(SEED) -plant

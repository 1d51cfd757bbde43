.PHONY: test-gateways

# Runs the files in scripts/gateways, and then docs/tutorial.md. It needs nginx, caddy, haproxy and chromium on the PATH or in /usr/sbin.
test-gateways:
	PATH="$$PATH:/usr/sbin" go test -C scripts -tags gateways -count 1 -timeout 10m ./gateways/
	PATH="$$PATH:/usr/sbin" go test -C scripts -tags gateways -count 1 -timeout 10m -run Tutorial ./tutorial/

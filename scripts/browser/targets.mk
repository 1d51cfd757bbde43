.PHONY: test-browser

# The console in real Chromium, which must be on the PATH.
test-browser:
	go test -tags browser -timeout 10m ./scripts/browser/

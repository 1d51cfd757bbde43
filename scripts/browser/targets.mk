.PHONY: test-browser

# The console in real Chromium, which must be on the PATH.
test-browser:
	go test -C scripts -tags browser -count 1 -timeout 10m ./browser/

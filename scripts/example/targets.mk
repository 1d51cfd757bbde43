.PHONY: example

# Sells a toy streaming API by the token: see docs/costs.md. It needs nginx.
example: build
	@go build -C scripts -o ../bin/example ./example
	@PATH="$$PATH:/usr/sbin" bin/example

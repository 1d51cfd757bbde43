.PHONY: example

# Sells a toy streaming API by the token: see docs/costs.md. It needs nginx.
example: build
	@PATH="$$PATH:/usr/sbin" go run ./scripts/example

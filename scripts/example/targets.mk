.PHONY: example test-openai

# Sells a toy streaming API by the token: see docs/holds.md. It needs nginx.
example: build
	@go build -C scripts -o ../bin/example ./example
	@PATH="$$PATH:/usr/sbin" bin/example

# Calls that API with OpenAI's Python package. It needs Python 3.15 too.
test-openai: build $(PYTHON_TOOLS)
	PATH="$$PATH:/usr/sbin" go test -C scripts -tags clients -count 1 ./example/

IMAGE     ?= keytoll:latest
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
CA_BUNDLE ?= $(firstword $(wildcard /etc/ssl/certs/ca-certificates.crt /etc/pki/tls/certs/ca-bundle.crt /etc/ssl/cert.pem))

# A release gets at least the toolchain in go.mod, for its security fixes.
# The last -ldflags wins. Stack traces and profiles do not need what this strips.
BUILD_STRIPPED = GOTOOLCHAIN=auto $(BUILD) -ldflags '-s -w -X main.release=$(VERSION)'

.PHONY: image test-manifests test-compose test-kubernetes lint-kubernetes test-alerts dist dist-archives

# The image is put together from files made here, so building it pulls nothing.
image:
	rm -rf bin/image
	mkdir -p bin/image/root/usr/bin bin/image/root/etc/ssl/certs bin/image/state/keytoll
	GOOS=linux $(BUILD_STRIPPED) -o bin/image/root/usr/bin/keytoll ./cmd/keytoll
	$(if $(CA_BUNDLE),cp $(CA_BUNDLE) bin/image/root/etc/ssl/certs/ca-certificates.crt,@echo 'No CA certificates found: set CA_BUNDLE if the nodes must fetch a JWKS over HTTPS.')
	cp scripts/deploy/Dockerfile bin/image/
	chmod -R a+rX bin/image/root
	docker build --tag $(IMAGE) bin/image

# What can be told from the files alone. It needs only Go. The linter does the vetting.
test-manifests:
	go test -C scripts -count 1 ./deploy
	go test -C scripts/deploy/kubernetes -vet off -count 1 -skip InContainers .

# Needs Docker, and `docker compose` or `docker-compose`.
test-compose:
	go test -C scripts -tags compose -count 1 -timeout 15m -v ./deploy

# Needs Docker. The clusters mostly wait, so all four run at once.
test-kubernetes:
	go test -C scripts/deploy/kubernetes -vet off -count 1 -parallel 4 -timeout 10m -v -run InContainers .

lint: lint-kubernetes
lint-kubernetes: $(LINTER)
	cd scripts/deploy/kubernetes && $(CURDIR)/$(LINTER) run

# Needs Prometheus's promtool.
test-alerts:
	promtool check rules scripts/deploy/alerts.yml
	promtool test rules scripts/deploy/alerts_test.yml

# The docs and examples keep their paths, so that the links between them hold. The
# README is the archive's own, since the repository's starts from the source.
DIST_FILES = $(wildcard LICENSE docs scripts/tutorial/nginx.conf) \
	$(shell find $(wildcard scripts/deploy scripts/gateways) -type f ! -name '*.go' ! -name '*_test.*' ! -name 'go.*' ! -name targets.mk ! -name '*.in' ! -name '.*' ! -path '*/testdata/*')

dist: dist-archives
	$(MAKE) dist-clients
	cd dist && $(if $(shell command -v sha256sum),sha256sum,shasum -a 256) *.tar.gz *.whl *.tgz > SHA256SUMS

dist-archives:
	rm -rf dist
	@set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*}; arch=$${platform#*/}; name=keytoll-$(VERSION)-$$os-$$arch; \
		echo "dist/$$name.tar.gz"; \
		mkdir -p dist/$$name; \
		GOOS=$$os GOARCH=$$arch $(BUILD_STRIPPED) -o dist/$$name/keytoll ./cmd/keytoll; \
		tar -cf dist/files.tar $(DIST_FILES); \
		tar -xf dist/files.tar -C dist/$$name; \
		sed -e 's|@VERSION@|$(VERSION)|g' -e "s|@PLATFORM@|$$platform|g" scripts/deploy/README.md.in > dist/$$name/README.md; \
		tar -czf dist/$$name.tar.gz -C dist $$name; \
		rm -r dist/$$name dist/files.tar; \
	done

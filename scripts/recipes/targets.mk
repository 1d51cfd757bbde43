.PHONY: test-recipes

# Runs the SQL recipes of docs/import.md. It needs Linux, and the servers and clients of PostgreSQL and MariaDB.
test-recipes:
	PATH="$$PATH:/usr/sbin:$(lastword $(wildcard /usr/lib/postgresql/*/bin))" \
		go test -C scripts -tags recipes -count 1 -timeout 5m ./recipes

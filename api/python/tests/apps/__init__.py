"""The applications that the shared cases run against. scripts/clients/apps_test.go says what their handlers do."""

package api

func (h *routes) mountConsole() error { return nil }

package api

import "github.com/keytoll/keytoll/api/internal/spec"

// SelfService configures the APIs through which end users manage their keys.
type SelfService struct{}

func (s *SelfService) check() error { return nil }

func (h *routes) mountSelfService(spec.Document) error { return nil }

package main

import (
	"io"

	"github.com/keytoll/keytoll/api"
)

type sessionFlags struct{}

func (f *sessionFlags) config() (api.SelfService, error) { return api.SelfService{}, nil }

type sessionCommands struct{}

func devSelfService(secret string) api.SelfService { return api.SelfService{} }

func printSessionExample(out io.Writer, secret, url string) error { return nil }

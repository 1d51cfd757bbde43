package main

import (
	"encoding/json"
	"fmt"
	"iter"
	"net/http"
	"slices"
	"strings"
)

// question is what the example reads of OpenAI's request for a chat completion.
type question struct {
	Model               string
	Messages            []json.RawMessage
	MaxCompletionTokens *int64 `json:"max_completion_tokens"`
	MaxTokens           *int64 `json:"max_tokens"`
	Stream              bool
	StreamOptions       struct {
		IncludeUsage bool `json:"include_usage"`
	} `json:"stream_options"`
}

// completion is a whole answer, or one event of a stream.
type completion struct {
	ID      string   `json:"id"`
	Object  string   `json:"object"`
	Created int64    `json:"created"`
	Model   string   `json:"model"`
	Choices []choice `json:"choices"`
	Usage   *usage   `json:"usage,omitempty"`
}

type choice struct {
	Index        int      `json:"index"`
	Message      *message `json:"message,omitempty"`
	Delta        *message `json:"delta,omitempty"`
	FinishReason *string  `json:"finish_reason"`
}

type message struct {
	Role    string `json:"role,omitempty"`
	Content string `json:"content,omitempty"`
}

// usage has no tokens of the prompt, which is free.
type usage struct {
	Prompt     int `json:"prompt_tokens"`
	Completion int `json:"completion_tokens"`
	Total      int `json:"total_tokens"`
}

func (c completion) send(w http.ResponseWriter, tokens iter.Seq[string], finish string) {
	all := slices.Collect(tokens)
	c.Object, c.Usage = "chat.completion", &usage{Completion: len(all), Total: len(all)}
	c.Choices = []choice{{Message: &message{Role: "assistant", Content: strings.Join(all, "")}, FinishReason: &finish}}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(c) // it can only fail if the caller has gone
}

func (c completion) stream(w http.ResponseWriter, tokens iter.Seq[string], finish string, withUsage bool) {
	w.Header().Set("Content-Type", "text/event-stream")
	c.Object = "chat.completion.chunk"
	event := func(choices []choice, used *usage) {
		c.Choices, c.Usage = choices, used
		data, _ := json.Marshal(c)
		_, _ = fmt.Fprintf(w, "data: %s\n\n", data)
		_ = http.NewResponseController(w).Flush()
	}
	sent, role := 0, "assistant"
	for token := range tokens {
		event([]choice{{Delta: &message{Role: role, Content: token}}}, nil)
		sent, role = sent+1, ""
	}
	event([]choice{{Delta: &message{}, FinishReason: &finish}}, nil)
	if withUsage {
		event([]choice{}, &usage{Completion: sent, Total: sent})
	}
	_, _ = fmt.Fprint(w, "data: [DONE]\n\n")
}

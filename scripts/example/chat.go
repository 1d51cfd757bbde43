package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"iter"
	mathrand "math/rand/v2"
	"net/http"
	"time"

	"github.com/keytoll/keytoll/api/client"
)

// mostTokens is the gate's estimate, so an answer that stops there never overspends.
const mostTokens = 50

// word is each token of an answer.
const word = "lorem "

const maxQuestionBytes = 1 << 20

// chatAPI is what is sold: OpenAI's chat completions, from a model that knows one word. nginx has checked
// the key and taken a hold. The middleware closes that at what was reported, or cancels it after an error.
func chatAPI(keytoll *client.Client) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /v1/chat/completions", chat)
	return keytoll.Middleware(client.Guard{Adopt: true})(mux)
}

func chat(w http.ResponseWriter, r *http.Request) {
	var q question
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxQuestionBytes)).Decode(&q); err != nil {
		refuse(w, "the body is not a chat request: "+err.Error())
		return
	}
	most := *cmp.Or(q.MaxCompletionTokens, q.MaxTokens, new(int64(mostTokens)))
	if len(q.Messages) == 0 || most < 1 {
		refuse(w, "give at least one message, and allow at least one token")
		return
	}
	length, finish := mostTokens/5+mathrand.Int64N(mostTokens*4/5+1), "stop"
	if most <= length {
		length, finish = most, "length"
	}
	answer := completion{ID: "chatcmpl-" + rand.Text(), Created: time.Now().Unix(), Model: q.Model}
	if q.Stream {
		answer.stream(w, generate(r.Context(), length), finish, q.StreamOptions.IncludeUsage)
	} else {
		answer.send(w, generate(r.Context(), length), finish)
	}
}

// generate reports as it goes, since a caller that hangs up still owes for what was made until then.
func generate(ctx context.Context, length int64) iter.Seq[string] {
	return func(yield func(string) bool) {
		for made := int64(1); made <= length && ctx.Err() == nil; made++ {
			client.Report(ctx, client.Amounts{Units: map[string]int64{"tokens": made}})
			if !yield(word) {
				return
			}
			time.Sleep(2 * time.Millisecond)
		}
	}
}

func refuse(w http.ResponseWriter, why string) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(http.StatusBadRequest)
	message, _ := json.Marshal(why)
	_, _ = fmt.Fprintf(w, `{"error": {"type": "invalid_request_error", "message": %s}}`, message)
}

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/keytoll/keytoll/api/client"
)

// mostTokens is the gate's estimate, so an answer that stops there never overspends.
const mostTokens = 50

// chat is the API that is sold. nginx has checked the key, and taken a hold.
type chat struct{ keytoll *client.Client }

func (c chat) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Accel-Buffering", "no")
	var served int64
	for length := 1 + rand.Int64N(mostTokens); served < length && r.Context().Err() == nil; served++ {
		_, _ = fmt.Fprintln(w, "token")
		_ = http.NewResponseController(w).Flush()
		time.Sleep(2 * time.Millisecond)
	}

	// The caller may have hung up, and still owes for what it got.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), time.Minute)
	defer cancel()
	if err := c.bill(ctx, r.Header.Get("X-Key-Id"), r.Header.Get("X-Key-Hold"), served); err != nil {
		log.Printf("%d tokens were not billed: %v", served, err)
	}
}

// bill repeats its calls until the cluster has ruled on them. Each counts only once.
func (c chat) bill(ctx context.Context, key, hold string, served int64) error {
	units := map[string]int64{"tokens": served}
	for {
		_, err := c.keytoll.CloseHold(ctx, hold, client.Amounts{Units: units})
		if p, ok := errors.AsType[*client.Problem](err); ok && p.Reason == client.ReasonHoldExpired {
			// The gate's holds cancel when they expire, so all of it is still owed.
			_, err = c.keytoll.Charge(ctx, key, client.Charge{Cost: 1, Units: units, RequestID: hold})
		}
		if p, ok := errors.AsType[*client.Problem](err); err == nil || ctx.Err() != nil || ok && p.Status < http.StatusInternalServerError {
			return err
		}
		time.Sleep(time.Second)
	}
}

package admin

import (
	"context"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/fsm"
)

// LimitPath names one limit of a key or an owner.
type LimitPath struct {
	Limit string `path:"limit"`
}

// TopUpHeader makes a top-up safe to repeat.
type TopUpHeader struct {
	Once string `header:"Idempotency-Key" doc:"A repeat within 7 days adds nothing."`
}

type (
	keyLimit struct {
		KeyPath
		LimitPath
	}
	setKeyLimit struct {
		KeyPath
		LimitPath
		Body client.LimitSetting
	}
	topUpKey struct {
		KeyPath
		LimitPath
		TopUpHeader
		Body client.TopUp
	}

	ownerLimit struct {
		OwnerPath
		LimitPath
	}
	setOwnerLimit struct {
		OwnerPath
		LimitPath
		Body client.LimitSetting
	}
	topUpOwner struct {
		OwnerPath
		LimitPath
		TopUpHeader
		Body client.TopUp
	}
)

func (a *admin) mountLimits() {
	const key, owner = " /v1/keys/{id}/limits/{limit}", ownerRoute + "/limits/{limit}"
	answer(a, route{line: "PUT" + key, id: "setKeyLimit", versioned: true, summary: "Set one of a key's limits"},
		func(ctx context.Context, by fsm.Actor, in *setKeyLimit) (*client.Key, error) {
			return a.core.EditKeyLimit(ctx, by, in.ID, &core.LimitEdit{Name: in.Limit, Set: &in.Body})
		})
	answer(a, route{line: "DELETE" + key, id: "removeKeyLimit", versioned: true, summary: "Remove one of a key's limits"},
		func(ctx context.Context, by fsm.Actor, in *keyLimit) (*client.Key, error) {
			return a.core.EditKeyLimit(ctx, by, in.ID, &core.LimitEdit{Name: in.Limit})
		})
	answer(a, route{line: "POST" + key + "/add", id: "topUpKey", versioned: true, summary: "Add to a key's credits"},
		func(ctx context.Context, by fsm.Actor, in *topUpKey) (*client.Key, error) {
			return a.core.EditKeyLimit(ctx, by, in.ID, &core.LimitEdit{Name: in.Limit, TopUp: &in.Body, Once: core.Idempotency{Key: in.Once}})
		})

	answer(a, route{line: "PUT" + owner, id: "setOwnerLimit", versioned: true, summary: "Set one of an owner's limits"},
		func(ctx context.Context, by fsm.Actor, in *setOwnerLimit) (*client.Owner, error) {
			return a.core.EditOwnerLimit(ctx, by, fsm.OwnerName(in.OwnerPath), &core.LimitEdit{Name: in.Limit, Set: &in.Body})
		})
	answer(a, route{line: "DELETE" + owner, id: "removeOwnerLimit", versioned: true, summary: "Remove one of an owner's limits"},
		func(ctx context.Context, by fsm.Actor, in *ownerLimit) (*client.Owner, error) {
			return a.core.EditOwnerLimit(ctx, by, fsm.OwnerName(in.OwnerPath), &core.LimitEdit{Name: in.Limit})
		})
	answer(a, route{line: "POST" + owner + "/add", id: "topUpOwner", versioned: true, summary: "Add to an owner's credits"},
		func(ctx context.Context, by fsm.Actor, in *topUpOwner) (*client.Owner, error) {
			edit := &core.LimitEdit{Name: in.Limit, TopUp: &in.Body, Once: core.Idempotency{Key: in.Once}}
			return a.core.EditOwnerLimit(ctx, by, fsm.OwnerName(in.OwnerPath), edit)
		})
}

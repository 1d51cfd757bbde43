package client

import (
	"context"
	"errors"
	"iter"
	"net/http"
	"net/url"
	"strconv"
)

func page[T any](ctx context.Context, c *Client, path []string, query url.Values, limit int, cursor string) (*Page[T], error) {
	query.Set("cursor", cursor)
	if limit != 0 {
		query.Set("limit", strconv.Itoa(limit))
	}
	return fetch[Page[T]](ctx, c, call{method: http.MethodGet, path: path, query: query})
}

// items walks the pages from cursor on.
func items[T any](cursor string, read func(cursor string) (*Page[T], error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var none T
		for at := cursor; ; {
			p, err := read(at)
			if err != nil {
				yield(none, err)
				return
			}
			for _, item := range p.Data {
				if !yield(item, nil) {
					return
				}
			}
			if p.NextCursor == nil {
				return
			}
			if *p.NextCursor == at {
				yield(none, errors.New("the list's cursor does not advance"))
				return
			}
			at = *p.NextCursor
		}
	}
}

// list reads the whole of a short list.
func list[T any](ctx context.Context, c *Client, path []string) ([]T, error) {
	all := []T{}
	for item, err := range items("", func(cursor string) (*Page[T], error) {
		return page[T](ctx, c, path, url.Values{}, 0, cursor)
	}) {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}

package remote

import (
	"iter"

	"github.com/keytoll/keytoll/api/client"
)

const pageSize = 1000

func pageSizeFor(most uint) int {
	if most == 0 {
		return pageSize
	}
	return int(min(most, pageSize))
}

// first ends items after n of them, or never if n is 0.
func first[T any](n uint, items iter.Seq2[T, error]) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var seen uint
		for item, err := range items {
			if seen++; !yield(item, err) || seen == n {
				return
			}
		}
	}
}

// each adapts a list that was read whole to showList.
func each[T any](items []T, err error) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		if err != nil {
			yield(*new(T), err)
			return
		}
		for _, item := range items {
			if !yield(item, nil) {
				return
			}
		}
	}
}

// pages yields the items of every page of a list.
func pages[T any](read func(cursor string) (*client.Page[T], error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for cursor := new(""); cursor != nil; {
			page, err := read(*cursor)
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range page.Data {
				if !yield(item, nil) {
					return
				}
			}
			cursor = page.NextCursor
		}
	}
}

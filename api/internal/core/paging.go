package core

import (
	"cmp"
	"iter"
	"slices"
	"strconv"

	"github.com/keytoll/keytoll/api/client"
)

const (
	defaultPage = 100
	maxPage     = 1000
)

// Paging picks one page of a list. The zero value is the first hundred.
type Paging struct {
	Limit  int
	Cursor string
}

func (p Paging) size() int { return min(max(cmp.Or(p.Limit, defaultPage), 1), maxPage) }

// number reads a cursor that holds a position.
func (p Paging) number(bits int) (uint64, error) {
	n, err := strconv.ParseUint(cmp.Or(p.Cursor, "0"), 10, bits)
	if err != nil {
		return 0, errBadCursor()
	}
	return n, nil
}

func errBadCursor() error {
	return Invalidf("cursor: pass the nextCursor of the page before, unchanged")
}

// take fills a page with copies, since a scan uses its item again. The cursor
// names the first item that did not fit.
func take[T any](p Paging, all iter.Seq[*T], keep func(*T) bool, cursor func(*T) string) (page []*T, next *string) {
	size := p.size()
	for item := range all {
		if !keep(item) {
			continue
		}
		if len(page) == size {
			return page, new(cursor(item))
		}
		page = append(page, new(*item))
	}
	return page, nil
}

// pageByName pages through a list that is sorted by name.
func pageByName[T, Out any](p Paging, all []T, name func(T) string, convert func(T) Out) *client.Page[Out] {
	from, _ := slices.BinarySearchFunc(all, p.Cursor, func(item T, cursor string) int { return cmp.Compare(name(item), cursor) })
	items, next := all[from:], (*string)(nil)
	if size := p.size(); len(items) > size {
		items, next = items[:size], new(name(items[size]))
	}
	return &client.Page[Out]{Data: convertAll(items, convert), NextCursor: next}
}

func convertAll[T, Out any](items []T, convert func(T) Out) []Out {
	out := make([]Out, len(items))
	for i, item := range items {
		out[i] = convert(item)
	}
	return out
}

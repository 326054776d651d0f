package content

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"net/http"
	"slices"

	"github.com/p2cstore/p2cstore/internal/address"
	"github.com/p2cstore/p2cstore/internal/records"
)

const pinType = "recursive"

// roots reads the arguments of a pin command, once the caller may use its safe.
func (c *call) roots(least int) ([]address.Address, error) {
	var roots []address.Address
	for _, path := range c.paths(least, maxArgs) {
		if roots = append(roots, path.Root); len(path.Below) > 0 {
			c.reject("a pin is named by its own CID, not by a path")
		}
	}
	if c.err != nil {
		return nil, c.err
	}
	if in, err := c.Library.store.Safe(c.caller.safeName()); err == nil {
		return roots, c.caller.mayUse(in)
	}
	return roots, nil
}

// changePins applies change to each argument.
func (c *call) changePins(change func(context.Context, address.Address) error) error {
	roots, err := c.roots(1)
	if err != nil {
		return err
	}
	var answer struct{ Pins []string }
	for _, root := range roots {
		if err := change(c.r.Context(), root); err != nil {
			return err
		}
		answer.Pins = append(answer.Pins, root.String())
	}
	sendJSON(c.w, http.StatusOK, answer)
	return nil
}

func (c *call) pinAdd() error {
	return c.changePins(func(ctx context.Context, root address.Address) error {
		return orElse(c.Library.pin(ctx, c.caller, root),
			"%s was not found where this key may publish, and nothing is fetched from the IPFS network; add it first", root)
	})
}

func (c *call) pinRemove() error {
	return c.changePins(func(ctx context.Context, root address.Address) error {
		return orElse(c.Library.unpin(ctx, c.caller, root), "not pinned or pinned indirectly")
	})
}

// pin publishes a node, provided that the caller has a copy of each file in it.
func (l *Library) pin(ctx context.Context, by caller, root address.Address) error {
	top, err := l.Resolve(ctx, address.Path{Root: root})
	if err != nil {
		return err
	}
	all := claims{}
	err = l.walk(ctx, top, func(node Node) (err error) {
		if all[node] = (claim{}); !node.IsFolder() {
			all[node], err = l.claimFor(ctx, by, node.File)
		}
		return err
	})
	if err != nil {
		return err
	}
	pin := holder(by.scope(), root)
	if err := l.pins.Put(ctx, pin, root.String()); err != nil {
		return err
	}
	return l.stake(ctx, pin, top, all)
}

func (l *Library) claimFor(ctx context.Context, by caller, sum address.Hash) (claim, error) {
	for found, err := range l.copiesOf(ctx, sum, by.scope(), by.safeName()) {
		if err != nil {
			return claim{}, err
		}
		if by.mayUse(found.In) == nil {
			return by.claimOn(found), nil
		}
	}
	return claim{}, ErrNotFound
}

func (c caller) claimOn(found Copy) claim {
	return claim{Within: scope{c.AccountID(), found.In.Name(), c.Prefix}, Type: typeOf(found.Object, nil)}
}

func (l *Library) unpin(ctx context.Context, by caller, root address.Address) error {
	top, err := l.Resolve(ctx, address.Path{Root: root})
	if err != nil {
		return err
	}
	pin := holder(by.scope(), root)
	claimed, err := l.withdraw(ctx, top, pin)
	if err != nil {
		return err
	}
	if pinned, err := l.pins.Delete(ctx, pin); err != nil || !pinned && !claimed {
		return cmp.Or(err, ErrNotFound)
	}
	return nil
}

func (c *call) pinList() error {
	stream := c.flag(false, "stream", "s")
	kind, _ := c.option("type", "t")
	if !slices.Contains([]string{"", "all", pinType, "direct"}, kind) {
		c.reject("type is %.40q, but must be all, recursive or direct; indirect pins are not listed", kind)
	}
	roots, err := c.roots(0)
	if err != nil {
		return err
	}
	ctx, by := c.r.Context(), c.caller.scope()
	pins := c.Library.pins.Scan(ctx, by.id()+"/", "")
	if len(roots) > 0 || kind == "direct" { // Every pin is recursive.
		for _, root := range roots {
			if _, found, err := c.Library.pins.Get(ctx, holder(by, root)); err != nil || !found || kind == "direct" {
				return orElse(cmp.Or(err, ErrNotFound), "path '%s' is not pinned", root)
			}
		}
		pins = func(yield func(records.Row[string], error) bool) {
			for _, root := range roots {
				if !yield(records.Row[string]{Value: root.String()}, nil) {
					return
				}
			}
		}
	}
	writePins(c.w, pins, stream)
	return nil
}

// writePins holds no more than one pin, in either of Kubo's two forms.
func writePins(w http.ResponseWriter, pins iter.Seq2[records.Row[string], error], stream bool) {
	w.Header().Set(contentType, "application/json")
	if !stream {
		fmt.Fprint(w, `{"Keys":{`)
	}
	comma := ""
	for pin, err := range pins {
		if err == nil && stream {
			err = json.NewEncoder(w).Encode(struct{ Cid, Type string }{pin.Value, pinType})
		} else if err == nil {
			_, err = fmt.Fprintf(w, `%s%q:{"Type":%q}`, comma, pin.Value, pinType)
		}
		if comma = ","; err != nil {
			panic(http.ErrAbortHandler)
		}
	}
	if !stream {
		fmt.Fprintln(w, "}}")
	}
}

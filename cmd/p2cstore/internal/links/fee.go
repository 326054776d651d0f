package links

import (
	"errors"
	"maps"
	"slices"

	"github.com/p2cstore/p2cstore/internal/api"
)

var errFee = errors.New("the link's peers charge a read fee, and too few of them are paid; " +
	"make an agreement with them (`p2cstore agreement propose PEER --size 0`), and get the link with --pay CREDITS")

// Pay has buy fill an order for the link, and shows the receipts from then on.
func (f *File) Pay(most int64, buy func(api.Order) (api.Purchase, error)) (spent int64, _ error) {
	order := api.Order{Holders: slices.Sorted(maps.Keys(f.names)), Most: most}
	order.Author, order.Link = f.guest.Wanted()
	purchase, err := buy(order)
	f.guest.Show(purchase.Receipts)
	return purchase.Spent, err
}

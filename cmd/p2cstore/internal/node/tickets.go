package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/durable"
	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/internal/textfile"
	"github.com/p2cstore/p2cstore/p2p"
)

const (
	ticketPoll    = time.Second
	maxTicketFile = 16 << 10
)

// TicketFiles pass tickets between nodes that start unattended. Since each start
// writes new ones, they also carry the inviter's address when that changes.
type TicketFiles struct {
	// Invite are the files that get a ticket each.
	Invite []string
	// Join is a file whose ticket is used whenever it has a new one.
	Join string
}

// passTickets writes the invitations, and then follows the file to join from
// until ctx ends.
func (n *Node) passTickets(ctx context.Context) error {
	files := n.settings.TicketFiles
	for _, path := range files.Invite {
		if err := n.inviteInto(path); err != nil {
			return fmt.Errorf("--invite-file: %w", err)
		}
	}
	for settled, reported := "", ""; files.Join != ""; {
		ticket, err := textfile.Read(files.Join, maxTicketFile)
		if err == nil && ticket != settled {
			_, err = n.currentNetwork().Join(ctx, ticket)
			if err == nil || errors.Is(err, p2p.ErrBadTicket) || errors.Is(err, backends.ErrRefused) {
				settled = ticket
			}
		}
		if err != nil && ctx.Err() == nil && err.Error() != reported {
			if reported = err.Error(); errors.Is(err, fs.ErrNotExist) {
				n.logger.Info("waiting for a ticket", "file", files.Join)
			} else {
				n.logger.Warn("the ticket in --join-file is not used yet", "file", files.Join, "error", err)
			}
		}
		if !pause.For(ctx, ticketPoll) {
			return nil
		}
	}
	return nil
}

func (n *Node) inviteInto(path string) error {
	ticket, err := n.currentNetwork().Invite(0)
	if err != nil {
		return err
	}
	return durable.WriteFile(path, fmt.Appendln(nil, ticket))
}

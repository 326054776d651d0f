package node

import (
	"context"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// nudgeBacklog is how many nudges may wait. One more is dropped, and its message comes with the next look at the mirrors.
const nudgeBacklog = 256

func (n *Node) chat() api.Chat {
	return api.Chat{Key: n.key.Identity(), Nudge: n.nudge, Nudges: n.nudges}
}

func (n *Node) nudge(ctx context.Context, room *safe.Safe) {
	network := n.currentNetwork()
	if network == nil {
		return
	}
	var readers []string
	for _, member := range room.Members() {
		if member.ID != n.key.ID() && member.Role.AtLeast(safe.RoleRead) {
			readers = append(readers, member.ID.String())
		}
	}
	// A command closes the network when it is done, and so must wait.
	if told := network.Nudge(readers, room.ID().String()); !n.serving.Load() {
		select {
		case <-told:
		case <-ctx.Done():
		}
	}
}

func (n *Node) hearNudge(owner, topic string) {
	from, err := safe.ParseMemberID(owner)
	if room, ok := replica.ParseID(topic); ok && err == nil {
		select {
		case n.nudges <- api.Nudge{From: from, Room: room}:
		default:
		}
	}
}

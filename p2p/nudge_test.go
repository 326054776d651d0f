package p2p

import (
	"slices"
	"testing"
)

func TestANudgeReachesOnlyNamedOwnersWhoKnowTheSender(t *testing.T) {
	t.Parallel()
	sender, member, bystander, stranger := start(t, gatewayOptions(t, 1)), start(t, gatewayOptions(t, 2)), start(t, gatewayOptions(t, 3)), start(t, gatewayOptions(t, 4))
	heard := make(chan string, 8)
	member.OnNudge(func(owner, topic string) { heard <- "member " + owner + " " + topic })
	bystander.OnNudge(func(owner, topic string) { heard <- "bystander " + owner + " " + topic })
	known := join(t, sender, member)
	join(t, sender, bystander)
	check(t, stranger.AddPeer(known))

	<-stranger.Nudge([]string{member.owner}, "from a stranger")
	var got string
	eventually(t, "a nudge arrives", func() bool { // One may be lost on a slow machine.
		<-sender.Nudge([]string{member.owner}, "room")
		select {
		case got = <-heard:
		default:
		}
		return got != ""
	})
	check(t, member.Remove(sender.Self(), false))
	<-sender.Nudge([]string{member.owner}, "after a removal")

	all := []string{got}
	for len(heard) > 0 {
		all = append(all, <-heard)
	}
	if want := []string{"member " + sender.owner + " room"}; !slices.Equal(slices.Compact(all), want) {
		t.Errorf("heard %q, want %q", all, want)
	}
}

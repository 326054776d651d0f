package s3

import (
	"bytes"
	"log/slog"
	"net/url"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

func TestTheLogHoldsTextAndNoSecrets(t *testing.T) {
	var log bytes.Buffer
	g := startWith(t, setup{Options: Options{Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))}})
	const target = "/bkt/a%0Alevel=ERROR%1B%5B2J"
	right, wrong := customerKey("X-Amz-", 1), customerKey("X-Amz-", 2)
	_, secret, _ := strings.Cut(wrong[1], ": ")
	g.ok("PUT "+target, "x", right...)
	answers := g.fails(s3err.InvalidRequest, "GET "+target, "", wrong...).body +
		g.fails(s3err.InvalidArgument, "GET "+target, "", wrong[0], wrong[1], right[2]).body +
		g.anonymous().fails(s3err.AccessDenied, "GET "+target+"?x-amz-server-side-encryption-customer-key="+url.QueryEscape(secret), "").body
	g.stop()

	same(t, strings.Count(log.String(), "\n"), 3)
	same(t, strings.Count(log.String(), `key="a\nlevel=ERROR\x1b[2J"`), 3)
	for _, unwanted := range []string{secret, url.QueryEscape(secret), rootSecretKey, "\x1b"} {
		if strings.Contains(log.String()+answers, unwanted) {
			t.Errorf("%q is in %s%s", unwanted, &log, answers)
		}
	}
}

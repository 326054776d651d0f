package agreement

import (
	"bytes"
	"os"
	"regexp"
	"slices"
	"testing"
)

func someLedger(t testing.TB) (*world, *borrower) {
	w := newWorld(t)
	author, b := w.tenant(2, Proposal{Epochs: 2, ReadFee: 9}), w.tenant(1, Proposal{Epochs: 2})
	_, _, err := b.Buy(t.Context(), author.caller.Owner, digest("link"), 9)
	w.must(err)
	w.pass(epoch)
	b.settle()
	return w, b
}

func TestStatementShowsAnyChange(t *testing.T) {
	w, b := someLedger(t)
	good := b.Statement()
	if s, err := Verify(good); err != nil || s.Balance != price+9 || s.Borrower != b.caller.Owner || s.Lender != w.owner {
		t.Fatalf("%+v, %v", s, err)
	}
	// The last character of each value.
	for _, at := range regexp.MustCompile(`\w"?,?\n`).FindAllIndex(good, -1) {
		bad := bytes.Clone(good)
		if bad[at[0]] = '1'; good[at[0]] == '1' {
			bad[at[0]] = '0'
		}
		if _, err := Verify(bad); err == nil {
			t.Errorf("a change passed: %s", bad[max(at[0]-90, 0):at[1]])
		}
	}
	entries := b.Entries()
	for want, bad := range map[string][]byte{
		"does not follow": ledger{entries: slices.Delete(slices.Clone(entries), 1, 2)}.statement(),
		"not a whole":     bytes.Replace(good, []byte(`"kind"`), []byte(`"note": "paid in cash", "kind"`), 1),
		"newer":           bytes.Replace(good, []byte(`statement": 1`), []byte(`statement": 2`), 1),
	} {
		_, err := Verify(bad)
		w.refused(err, want)
	}
}

func FuzzStatement(f *testing.F) {
	_, b := someLedger(f)
	f.Add(b.Statement())
	f.Fuzz(func(t *testing.T, content []byte) {
		if s, err := Verify(content); err == nil && !slices.ContainsFunc(b.Entries(), func(e Entry) bool { return e.hash() == s.Head }) {
			t.Errorf("%+v was never signed", s)
		}
	})
}

func FuzzRequest(f *testing.F) {
	w, b := someLedger(f)
	f.Add(Encode(Request{Have: 1, Entries: b.Entries()[1:], Author: w.owner}))
	f.Add(Encode(Request{Entries: []Entry{b.work.place(Entry{Kind: Ended})}}))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		if request, err := Decode[Request](encoded); err == nil {
			_, _ = w.desk.Answer(b.caller, request)
		}
		if !bytes.Equal(w.desk.Statement(b.caller.Owner), b.Statement()) {
			t.Error("the ledger changed without the borrower's signature")
		}
	})
}

// The file was written by the first release. Every later one must accept it as it is.
func TestAStatementOfFormat1Verifies(t *testing.T) {
	content, err := os.ReadFile("testdata/statement1.json")
	if err != nil {
		t.Fatal(err)
	}
	if s, err := Verify(content); err != nil || s.Balance != 79 || s.EpochsPaid != 1 {
		t.Errorf("%+v, %v", s, err)
	}
}

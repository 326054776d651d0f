package web

import "errors"

// EachPage reads a listing that comes in pages. read is given "" for the first,
// and returns the token of the next, or "" after the last. A page may be empty
// without being the last.
func EachPage(read func(token string) (next string, err error)) error {
	seen := map[string]bool{}
	for token := ""; !seen[token]; {
		seen[token] = true
		next, err := read(token)
		if err != nil || next == "" {
			return err
		}
		token = next
	}
	return errors.New("the pages of the service's listing go round in a circle")
}

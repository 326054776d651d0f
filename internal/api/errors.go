package api

import (
	"errors"
	"fmt"
	"net/http"
)

// An Error is a request's failure, as the handler sends it and the client
// returns it.
type Error struct {
	// Status is the HTTP status: 400 for a mistake in the request, 404 for
	// something absent, 409 for a state that is in the way.
	Status  int    `json:"status"`
	Message string `json:"error"`
}

func (e *Error) Error() string { return e.Message }

// Refuse returns an *Error.
func Refuse(status int, format string, args ...any) error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...)}
}

// EndsAll says whether the error of one file would be that of every other too.
func EndsAll(err error) bool {
	refusal, refused := errors.AsType[*Error](err)
	return errors.Is(err, ErrNoAnswer) || refused && (refusal.Status == http.StatusServiceUnavailable || refusal.Status == http.StatusForbidden)
}

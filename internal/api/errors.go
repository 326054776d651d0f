package api

// An Error is a request's failure, as the handler sends it and the client
// returns it.
type Error struct {
	// Status is the HTTP status: 400 for a mistake in the request, 404 for
	// something absent, 409 for a state that is in the way.
	Status  int    `json:"status"`
	Message string `json:"error"`
}

func (e *Error) Error() string { return e.Message }

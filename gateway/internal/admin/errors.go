package admin

import (
	"errors"
	"net/http"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/gateway/internal/content"
	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/names"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// explain gives an error its status and, where there is one, the next step.
func explain(err error) *api.Error {
	var known *api.Error
	status, advice := http.StatusInternalServerError, ""
	switch {
	case errors.As(err, &known):
		status = known.Status
	case errors.Is(err, safe.ErrBadName), errors.Is(err, safe.ErrBadVersion), errors.Is(err, safe.ErrTooLarge), errors.Is(err, keys.ErrInvalid), errors.Is(err, names.ErrInvalid):
		status = http.StatusBadRequest
	case errors.Is(err, safe.ErrWrongHash), errors.Is(err, safe.ErrWrongSize):
		status, advice = http.StatusUnprocessableEntity, "it changed while it was read, and nothing was stored"
	case errors.Is(err, safe.ErrNotFound), errors.Is(err, safe.ErrNoSafe):
		status, advice = http.StatusNotFound, "`p2cstore ls` shows what is stored"
	case errors.Is(err, safe.ErrBadAccess):
		status, advice = http.StatusBadRequest, "a member makes one with `p2cstore safe access SAFE --for ID`"
	case errors.Is(err, safe.ErrForbidden):
		status, advice = http.StatusForbidden, "`p2cstore safe info SAFE` shows your role and the safe's rules"
	case errors.Is(err, safe.ErrNoMember):
		status, advice = http.StatusNotFound, "`p2cstore safe members SAFE` shows the members"
	case errors.Is(err, safe.ErrSafeExists):
		status = http.StatusConflict
	case errors.Is(err, replica.ErrNoBackend):
		status, advice = http.StatusNotFound, "`p2cstore backend ls` shows the names"
	case errors.Is(err, keys.ErrNotFound):
		status, advice = http.StatusNotFound, "`p2cstore key ls` shows the names"
	case errors.Is(err, keys.ErrExists):
		status, advice = http.StatusConflict, "choose another name, or revoke it with `p2cstore key rm`"
	case errors.Is(err, names.ErrNotFound):
		status, advice = http.StatusNotFound, "`p2cstore name ls` shows the names"
	case errors.Is(err, names.ErrFrozen):
		status, advice = http.StatusConflict, "see both with `p2cstore name show`, and choose with `p2cstore name resolve`"
	case errors.Is(err, names.ErrNotFrozen):
		status, advice = http.StatusConflict, "`p2cstore name set` changes it"
	case errors.Is(err, content.ErrNotFound):
		status = http.StatusNotFound
	case errors.Is(err, safe.ErrCannotShare), errors.Is(err, content.ErrCustomerKey), errors.Is(err, content.ErrForeign):
		status = http.StatusUnprocessableEntity
	case errors.Is(err, safe.ErrLocked):
		status = http.StatusLocked
	case errors.Is(err, safe.ErrCustomerKey):
		status, advice = http.StatusForbidden, "only an S3 client that has the key can read it"
	case errors.Is(err, backends.ErrFull):
		status, advice = http.StatusServiceUnavailable, "delete files and run `p2cstore gc --grace 0`, or add a backend"
	case errors.Is(err, safe.ErrIndexDown):
		status, advice = http.StatusServiceUnavailable, "check that PostgreSQL is running; the gateway reconnects by itself"
	case errors.Is(err, replica.ErrUnavailable), errors.Is(err, safe.ErrReadOnly):
		status, advice = http.StatusServiceUnavailable, "`p2cstore status` shows which backends are missing"
	case errors.Is(err, replica.ErrLost):
		advice = "`p2cstore status` names what is lost"
	}
	if advice != "" {
		return &api.Error{Status: status, Message: err.Error() + "; " + advice}
	}
	return &api.Error{Status: status, Message: err.Error()}
}

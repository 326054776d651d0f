package admin

import (
	"encoding/json"
	"net/http"
	"reflect"

	"github.com/p2cstore/p2cstore/internal/api"
)

const maxJSONBody = 64 << 10

// An answer is a handler that knows the JSON that it takes and sends. Either type may be nil.
type answer struct {
	http.HandlerFunc
	takes, sends reflect.Type
}

// reply turns a function into a handler that sends its result as JSON.
func reply[T any](respond func(*http.Request) (T, error)) answer {
	return answer{sends: reflect.TypeFor[T](), HandlerFunc: func(w http.ResponseWriter, r *http.Request) {
		result, err := respond(r)
		if err != nil {
			fail(w, err)
			return
		}
		send(w, http.StatusOK, result)
	}}
}

// replyTo is reply for a request whose body is JSON.
func replyTo[In, Out any](respond func(*http.Request, In) (Out, error)) answer {
	result := reply(func(r *http.Request) (none Out, _ error) {
		var body In
		decoder := json.NewDecoder(http.MaxBytesReader(nil, r.Body, maxJSONBody))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&body); err != nil {
			return none, api.Refuse(http.StatusBadRequest, "the body must be a JSON object of at most %d KiB: %.200v", maxJSONBody>>10, err)
		} else if decoder.More() {
			return none, api.Refuse(http.StatusBadRequest, "something follows the body's JSON object")
		}
		return respond(r, body)
	})
	result.takes = reflect.TypeFor[In]()
	return result
}

// asAPI keeps browsers from caching, sniffing or running an answer.
func asAPI(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'; sandbox allow-downloads")
		next.ServeHTTP(w, r)
	})
}

func fail(w http.ResponseWriter, err error) {
	explained := explain(err)
	if measured, ok := w.(*measuredWriter); ok {
		measured.failure = explained
	}
	send(w, explained.Status, explained)
}

func send[T any](w http.ResponseWriter, status int, value T) {
	api.FillLists(reflect.ValueOf(&value))
	w.Header().Set(contentType, "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // The client notices a cut reply.
}

// done is the reply of a request that has no result.
type done struct{}

// Package s3err is the table of S3 error codes.
package s3err

import "fmt"

// Code is an S3 error code. On its own it is an error with a standard message.
type Code int

// Name is the code as clients see it.
func (c Code) Name() string { return table[c].name }

// Status is the HTTP status that goes with the code.
func (c Code) Status() int { return table[c].status }

// Message is the code's standard message.
func (c Code) Message() string { return table[c].message }

func (c Code) Error() string { return c.Name() + ": " + c.Message() }

// With returns the code with a message that says more than the standard one.
func (c Code) With(format string, args ...any) error {
	return &Error{Code: c, Message: fmt.Sprintf(format, args...)}
}

// Error is a code with its own message.
type Error struct {
	Code    Code
	Message string
}

func (e *Error) Error() string { return e.Code.Name() + ": " + e.Message }

func (e *Error) Unwrap() error { return e.Code }

package cli

import (
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/config"
)

// A setting is a flag's value, which knows whether it was given.
type setting[T any] struct {
	value T
	given bool
	parse func(string) (T, error)
}

func (s *setting[T]) Set(text string) (err error) {
	s.value, err = s.parse(text)
	s.given = err == nil
	return err
}

func (s *setting[T]) String() string { return "" }
func (s *setting[T]) Type() string   { return "value" }

// applyTo overrides what the config file says, if the flag was given.
func (s *setting[T]) applyTo(field *T) {
	if s.given {
		*field = s.value
	}
}

// pointer returns nil if the flag was not given.
func (s *setting[T]) pointer() *T {
	if !s.given {
		return nil
	}
	return &s.value
}

func flag[T any](command *cobra.Command, name string, parse func(string) (T, error), help string) *setting[T] {
	s := &setting[T]{parse: parse}
	command.Flags().Var(s, name, help)
	return s
}

func verbatim(text string) (string, error) { return text, nil }

// parseCode also reads "auto", which forgets an earlier --code.
func parseCode(text string) (config.Code, error) {
	if strings.EqualFold(text, "auto") {
		return config.Code{}, nil
	}
	return config.ParseCode(text)
}

// readVariables lets P2CSTORE_NAME stand in for each flag that was not given.
func readVariables(command *cobra.Command, names ...string) error {
	for _, name := range names {
		variable := "P2CSTORE_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
		value, found := os.Getenv(variable), command.Flags().Lookup(name)
		if value == "" || found.Changed {
			continue
		}
		if err := found.Value.Set(value); err != nil {
			return usage("%s: %w", variable, err)
		}
	}
	return nil
}

func parseBackends(args []string) ([]config.Backend, error) {
	var parsed []config.Backend
	for _, argument := range args {
		backend, err := config.ParseBackend(argument)
		if err != nil {
			return nil, usage("%w", err)
		}
		parsed = append(parsed, backend)
	}
	return parsed, nil
}

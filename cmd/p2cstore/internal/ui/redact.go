package ui

import "regexp"

var linkSecret = regexp.MustCompile(`(?i)(urn(:|%3A)p2cstore(:|%3A))[a-z2-7]+`)

// redact takes the secret out of a link that was typed where something else belongs.
func redact(message string) string { return linkSecret.ReplaceAllString(message, "$1(hidden)") }

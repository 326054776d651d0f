package ui

import "regexp"

var linkSecret = regexp.MustCompile(`(?i)(urn(:|%3A)p2cstore(:|%3A))[a-z2-7]+`)

var databasePassword = regexp.MustCompile(`((?i:postgres(?:ql)?):/+[^:@\s]*:)(\S*)(@)|((?i:postgres(?:ql)?):/\S*?password=)(\S*)`)

// redact takes the secret out of a link or a database's URL that was typed where something else belongs.
func redact(message string) string {
	return databasePassword.ReplaceAllStringFunc(linkSecret.ReplaceAllString(message, "$1(hidden)"), func(found string) string {
		if found == "postgres://USER:PASSWORD@" { // The form, as a message gives it.
			return found
		}
		return databasePassword.ReplaceAllString(found, "$1$4(hidden)$3")
	})
}

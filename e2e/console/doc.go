// Package console tests the web console of the built binary in Chromium.
// With P2CSTORE_SCREENSHOTS set to a folder, it saves a picture of every page there.
package console

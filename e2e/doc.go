// Package e2e tests the built binary as its users run it: with real servers
// for backends, real S3 clients, crashes and damage. Nothing runs under -short.
package e2e

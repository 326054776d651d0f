package testgateway

// Start runs any command that serves, and waits until it is ready.
func (h *Home) Start(args ...string) *Node {
	h.t.Helper()
	return h.start(args).await()
}

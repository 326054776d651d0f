package home

// Holder returns the process that last served the home, and whether there is
// one. It takes no lock, so that process may be gone.
func (h Home) Holder() (Holder, bool) {
	holder, err := readJSON[Holder](h, holderFile)
	return holder, err == nil
}

package seal

// A Secret opens one key epoch of a safe: all of it, or its placement alone.
type Secret struct {
	All       []byte `cbor:"1,keyasint,omitempty"`
	Placement []byte `cbor:"2,keyasint,omitempty"`
}

// Secrets are by key epoch.
type Secrets map[uint32]Secret

// Whole says whether the secret opens names and content too.
func (s Secret) Whole() bool { return len(s.All) > 0 }

// Valid says whether it is one kind of secret or the other.
func (s Secret) Valid() bool {
	return len(s.All) == KeySize && len(s.Placement) == 0 || len(s.All) == 0 && len(s.Placement) == KeySize
}

// PlacementOnly returns what a member gets who may repair, and not read.
func (s Secret) PlacementOnly() Secret {
	if s.Whole() {
		return Secret{Placement: Derive(s.All, nil, "placement")}
	}
	return s
}

// A Keyring is the keys that a member has of a safe. It does not change.
type Keyring struct {
	Epochs map[uint32]Keys
	// Write is the epoch to seal under, unless Spent says that no key is fit for that.
	Write uint32
	Spent bool
}

// NewKeyring derives the keys of some secrets.
func NewKeyring(secrets Secrets, write uint32) *Keyring {
	ring := &Keyring{Epochs: map[uint32]Keys{}, Write: write, Spent: !secrets[write].Whole()}
	for epoch, secret := range secrets {
		if secret.Whole() {
			ring.Epochs[epoch] = NewKeys(secret.All)
		} else {
			ring.Epochs[epoch] = Keys{Placement: boxOf(secret.Placement)}
		}
	}
	return ring
}

// Whole says whether the keys open names and content too.
func (k Keys) Whole() bool { return k.Names.aead != nil }

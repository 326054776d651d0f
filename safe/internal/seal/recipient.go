package seal

import (
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/hpke"
	"crypto/sha512"
	"errors"

	"filippo.io/edwards25519"
)

var errNoOwner = errors.New("that is not the id of an owner")

// For seals a message so that only the holder of an Ed25519 key can open it.
// The key is taken to its X25519 form, as libsodium and age do, so that an
// owner has one id.
func For(recipient ed25519.PublicKey, message, context []byte) ([]byte, error) {
	point, err := new(edwards25519.Point).SetBytes(recipient)
	if err != nil {
		return nil, errNoOwner
	}
	public, err := hpke.DHKEM(ecdh.X25519()).NewPublicKey(point.BytesMontgomery())
	if err != nil {
		return nil, errNoOwner
	}
	sealed, err := hpke.Seal(public, hpke.HKDFSHA256(), hpke.ChaCha20Poly1305(), context, message)
	if err != nil {
		return nil, errNoOwner // A point of low order.
	}
	return sealed, nil
}

// OpenAs reverses For.
func OpenAs(identity ed25519.PrivateKey, sealed, context []byte) ([]byte, error) {
	expanded := sha512.Sum512(identity.Seed())
	private := must(hpke.NewDHKEMPrivateKey(must(ecdh.X25519().NewPrivateKey(expanded[:32]))))
	message, err := hpke.Open(private, hpke.HKDFSHA256(), hpke.ChaCha20Poly1305(), context, sealed)
	if err != nil {
		return nil, ErrForged
	}
	return message, nil
}

package eccsi

import (
	"bytes"
	"errors"
	"slices"
	"testing"
)

func TestRFC6507(t *testing.T) {
	var v struct {
		KSAK, ID, V, PVT, HS, SSK, Message, J, HE, R, S, Signature hexBytes

		KPAK hexBytes `json:"pub_auth_key"`
	}
	readVectors(t, "rfc6507_eccsi.json", &v)
	master, err := ParseMasterKey(v.KSAK)
	check(t, err)
	equal(t, "KPAK", master.PublicKey().Bytes(), v.KPAK)
	issued, _ := master.issue(v.ID, reduce(v.V))
	equal(t, "PVT", issued.PVT(), v.PVT)
	equal(t, "HS", issued.hs, v.HS)
	equal(t, "SSK", issued.SSK(), v.SSK)

	public, err := ParsePublicKey(v.KPAK)
	check(t, err)
	key, err := NewSigningKey(public, v.ID, v.SSK, v.PVT)
	check(t, err)
	signature, _ := key.sign(v.Message, reduce(v.J))
	equal(t, "HE", hash(key.hs, signature[:scalarSize], v.Message), v.HE)
	equal(t, "r and s", signature[:2*scalarSize], slices.Concat(v.R, v.S))
	equal(t, "signature", signature, v.Signature)
	check(t, public.Verify(v.ID, v.Message, v.Signature))
}

func TestWolfSSL(t *testing.T) {
	wolf := wolfSSL(t)
	id, message := []byte("\x00alice"), []byte("go ahead")
	master := GenerateMasterKey()
	ours := master.Issue(id)
	for kms, keys := range map[string][][]byte{
		"Wilco":   {master.PublicKey().Bytes(), ours.SSK(), ours.PVT()},
		"wolfSSL": wolf("issue", id),
	} {
		kpak, ssk, pvt := keys[0], keys[1], keys[2]
		public, err := ParsePublicKey(kpak)
		check(t, err)
		key, err := NewSigningKey(public, id, ssk, pvt)
		check(t, err)
		check(t, public.Verify(id, message, wolf("sign", kpak, id, message, ssk, pvt)[0]))
		equal(t, kms+": verdict", wolf("verify", kpak, id, message, key.Sign(message))[0], []byte{1})
		equal(t, kms+": verdict on another message", wolf("verify", kpak, id, id, key.Sign(message))[0], []byte{0})
	}
}

func TestVerifyRefuses(t *testing.T) {
	master, id, message := GenerateMasterKey(), []byte("alice"), []byte("go ahead")
	public, good := master.PublicKey(), master.Issue(id).Sign(message)
	refused := func(what string, err error) {
		if !errors.Is(err, ErrSignature) {
			t.Errorf("%s: %v", what, err)
		}
	}
	refused("another signer", public.Verify([]byte("bob"), message, good))
	refused("another message", public.Verify(id, []byte("stand by"), good))
	refused("another KMS", GenerateMasterKey().PublicKey().Verify(id, message, good))
	refused("short", public.Verify(id, message, good[1:]))
	zero := make([]byte, scalarSize)
	refused("r = 0", public.Verify(id, message, slices.Concat(zero, good[scalarSize:])))
	refused("s = 0", public.Verify(id, message, slices.Concat(good[:scalarSize], zero, good[2*scalarSize:])))
	for i := range good {
		bad := bytes.Clone(good)
		bad[i] ^= 1
		refused("one bit changed", public.Verify(id, message, bad))
	}
}

func TestKeys(t *testing.T) {
	master, id := GenerateMasterKey(), []byte("alice")
	public, key := master.PublicKey(), master.Issue(id)
	again, err := ParseMasterKey(master.Bytes())
	check(t, err)
	equal(t, "KPAK of the stored key", again.PublicKey().Bytes(), public.Bytes())
	_, err = NewSigningKey(public, id, append([]byte{0, 0}, key.SSK()...), key.PVT())
	check(t, err)

	second := func(_ any, err error) error { return err }
	for what, err := range map[string]error{
		"zero KSAK":       second(ParseMasterKey([]byte{0})),
		"KSAK too large":  second(ParseMasterKey(bytes.Repeat([]byte{0xff}, scalarSize))),
		"infinite KPAK":   second(ParsePublicKey([]byte{0})),
		"compressed KPAK": second(ParsePublicKey(public.point.BytesCompressed())),
		"KPAK off curve":  second(ParsePublicKey(bytes.Repeat([]byte{4}, pointSize))),
		"another's SSK":   second(NewSigningKey(public, []byte("bob"), key.SSK(), key.PVT())),
		"another PVT":     second(NewSigningKey(public, id, key.SSK(), master.Issue(id).PVT())),
		"long SSK":        second(NewSigningKey(public, id, append([]byte{1}, key.SSK()...), key.PVT())),
		"no SSK":          second(NewSigningKey(public, id, nil, key.PVT())),
	} {
		if !errors.Is(err, ErrInvalidKey) {
			t.Errorf("%s: %v", what, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	master, id := must(ParseMasterKey([]byte{7})), []byte("alice")
	public, key := master.PublicKey(), master.Issue(id)
	f.Add(key.Sign(id), key.PVT())
	f.Add(key.SSK(), key.PVT())
	f.Fuzz(func(t *testing.T, data, point []byte) {
		if public.Verify(id, []byte("never signed"), data) == nil {
			t.Error("forgery accepted")
		}
		if p, err := ParsePublicKey(point); err == nil {
			equal(t, "encoding", p.point.Bytes(), point)
		}
		if m, err := ParseMasterKey(data); err == nil {
			check(t, m.PublicKey().Verify(id, point, m.Issue(id).Sign(point)))
		}
		if k, err := NewSigningKey(public, id, data, point); err == nil {
			check(t, public.Verify(id, data, k.Sign(data)))
		}
	})
}

func BenchmarkSign(b *testing.B) {
	key, message := GenerateMasterKey().Issue([]byte("alice")), make([]byte, 550)
	for b.Loop() {
		key.Sign(message)
	}
}

func BenchmarkVerify(b *testing.B) {
	master, id, message := GenerateMasterKey(), []byte("alice"), make([]byte, 550)
	signature := master.Issue(id).Sign(message)
	for b.Loop() {
		check(b, master.PublicKey().Verify(id, message, signature))
	}
}

package sakke

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"math/big"
	"slices"
	"testing"

	"github.com/wilco-mcptt/wilco/mikey/sakke/internal/curve"
)

type vector struct {
	Name                 string
	Z, ID, RSK, SSV      hexBytes
	R, Mask, H           hexBytes
	Public               hexBytes `json:"pub_enc_key"`
	PointR               hexBytes `json:"point_r"`
	GPowR                hexBytes `json:"g_pow_r"`
	Encapsulated         hexBytes `json:"encapsulated_data"`
	EncapsulatedNoZeroes hexBytes `json:"sw_encapsulated_data"`
}

// run checks both directions, and returns the receiver's key.
func (v *vector) run(t *testing.T) *ReceiverKey {
	public, err := ParsePublicKey(v.Public)
	check(t, err)
	key, err := NewReceiverKey(public, v.ID, v.RSK)
	check(t, err)
	data, err := public.Encapsulate(v.ID, [SSVSize]byte(v.SSV))
	check(t, err)
	equal(t, "encapsulated data", data, v.Encapsulated)
	equal(t, "g^r", curve.PowerOfG(scalar(exponent([SSVSize]byte(v.SSV), v.ID))), v.GPowR)
	ssv, err := key.Decapsulate(v.Encapsulated)
	check(t, err)
	equal(t, "SSV", ssv[:], v.SSV)
	return key
}

func TestRFC6508(t *testing.T) {
	var v vector
	readVectors(t, "rfc6508_sakke.json", &v)
	v.run(t)
	master, err := ParseMasterKey(v.Z)
	check(t, err)
	equal(t, "Z", master.PublicKey().Bytes(), v.Public)
	key, err := master.Issue(v.ID)
	check(t, err)
	equal(t, "RSK", key.Bytes(), v.RSK)
	equal(t, "r", scalar(exponent([SSVSize]byte(v.SSV), v.ID))[:], v.R)
	m := mask([SSVSize]byte{}, sha256.Sum256(v.GPowR))
	equal(t, "mask", m[:], v.Mask)
	equal(t, "R and H", slices.Concat(v.PointR, v.H), v.Encapsulated)
}

func TestLeadingZeros(t *testing.T) {
	var vectors []vector
	readVectors(t, "sakke_leading_zero.json", &vectors)
	if len(vectors) != 2 {
		t.Fatalf("%d vectors, want 2", len(vectors))
	}
	for _, v := range vectors {
		t.Run(v.Name, func(t *testing.T) {
			key := v.run(t)
			ssv, err := key.Decapsulate(v.EncapsulatedNoZeroes)
			check(t, err)
			equal(t, "SSV from a sender that drops zeros", ssv[:], v.SSV)
			if _, redraw, _ := key.kms.encapsulate(v.ID, ssv); !redraw {
				t.Error("EncapsulateNew would keep this secret")
			}
		})
	}
}

func TestWolfSSL(t *testing.T) {
	wolf := wolfSSL(t)
	id := sha256.Sum256([]byte("bob"))
	master := GenerateMasterKey()
	for kms, keys := range map[string][][]byte{
		"Wilco":   {master.PublicKey().Bytes(), must(master.Issue(id[:])).Bytes()},
		"wolfSSL": wolf("issue", id[:]),
	} {
		z, rsk := keys[0], keys[1]
		public, err := ParsePublicKey(z)
		check(t, err)
		key, err := NewReceiverKey(public, id[:], rsk)
		check(t, err)
		ssv, data, err := public.EncapsulateNew(id[:])
		check(t, err)
		equal(t, kms+": wolfSSL's SSV", wolf("decapsulate", z, id[:], rsk, data)[0], ssv[:])

		ssv[0]++
		got, err := key.Decapsulate(wolf("encapsulate", z, id[:], ssv[:])[0])
		check(t, err)
		equal(t, kms+": Wilco's SSV", got[:], ssv[:])
	}
}

// orderTwo is the point (0, 0).
var orderTwo = append([]byte{4}, make([]byte, curve.PointSize-1)...)

func TestDecapsulateRefuses(t *testing.T) {
	master := GenerateMasterKey()
	key := must(master.Issue([]byte("bob")))
	good := must(master.PublicKey().Encapsulate([]byte("bob"), [SSVSize]byte{1}))
	flip := func(i int) []byte {
		bad := bytes.Clone(good)
		bad[i] ^= 1
		return bad
	}
	for what, data := range map[string][]byte{
		"empty":            nil,
		"no hint":          good[:curve.PointSize],
		"long":             append(bytes.Clone(good), 0),
		"point format":     flip(0),
		"off the curve":    flip(200),
		"another hint":     flip(EncapsulatedSize - 1),
		"order two":        slices.Concat(orderTwo, good[curve.PointSize:]),
		"another receiver": must(master.PublicKey().Encapsulate([]byte("eve"), [SSVSize]byte{1})),
	} {
		if ssv, err := key.Decapsulate(data); !errors.Is(err, ErrDecapsulation) || ssv != [SSVSize]byte{} {
			t.Errorf("%s: %x, %v", what, ssv, err)
		}
	}
}

func TestKeys(t *testing.T) {
	master, id := GenerateMasterKey(), []byte("bob")
	public, rsk := master.PublicKey(), must(master.Issue(id)).Bytes()
	if must(ParseMasterKey(master.Bytes())).PublicKey() != public || must(ParsePublicKey(public.Bytes())) != public {
		t.Error("equal public keys do not share a table")
	}
	minusZ := new(big.Int).Sub(new(big.Int).SetBytes(curve.Order()), new(big.Int).SetBytes(master.Bytes())).Bytes()
	second := func(_ any, err error) error { return err }
	for what, c := range map[string]struct{ got, want error }{
		"z = 1":             {second(ParseMasterKey([]byte{1})), ErrInvalidKey},
		"z = q":             {second(ParseMasterKey(curve.Order())), ErrInvalidKey},
		"Z of order two":    {second(ParsePublicKey(orderTwo)), ErrInvalidKey},
		"short Z":           {second(ParsePublicKey(rsk[1:])), ErrInvalidKey},
		"RSK of order two":  {second(NewReceiverKey(public, id, orderTwo)), ErrInvalidKey},
		"another's RSK":     {second(NewReceiverKey(public, []byte("eve"), rsk)), ErrInvalidKey},
		"RSK for no one":    {second(NewReceiverKey(public, nil, rsk)), ErrInvalidID},
		"issue to no one":   {second(master.Issue(nil)), ErrInvalidID},
		"issue to -z":       {second(master.Issue(minusZ)), ErrInvalidID},
		"send to -z":        {second(public.Encapsulate(minusZ, [SSVSize]byte{})), ErrInvalidID},
		"send to a long ID": {second(public.Encapsulate(make([]byte, MaxIDSize+1), [SSVSize]byte{})), ErrInvalidID},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("%s: %v, want %v", what, c.got, c.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	master, id := must(ParseMasterKey([]byte{7})), []byte("bob")
	public, key := master.PublicKey(), must(master.Issue(id))
	f.Add(must(public.Encapsulate(id, [SSVSize]byte{1})))
	f.Add(key.Bytes())
	f.Add(master.Bytes())
	f.Add(orderTwo)
	f.Fuzz(func(t *testing.T, data []byte) {
		if ssv, err := key.Decapsulate(data); err == nil {
			equal(t, "R", data[:curve.PointSize], must(public.Encapsulate(id, ssv))[:curve.PointSize])
		}
		if p, err := ParsePublicKey(data); err == nil {
			equal(t, "Z", p.Bytes(), data)
		}
		if _, err := NewReceiverKey(public, id, data); err == nil {
			equal(t, "RSK", data, key.Bytes())
		}
		if m, err := ParseMasterKey(data); err == nil {
			equal(t, "z", bytes.TrimLeft(m.Bytes(), "\x00"), bytes.TrimLeft(data, "\x00"))
		}
	})
}

package curve

import (
	"bytes"
	"encoding/json"
	"math/big"
	"slices"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/mikey/sakke/internal/field"
)

var (
	q = new(big.Int).SetBytes(Order())
	p = new(big.Int).Sub(new(big.Int).Lsh(q, 2), big.NewInt(1))
)

func encode(n *big.Int) []byte { return n.FillBytes(make([]byte, field.Size)) }

// point is the textbook's arithmetic, as an oracle. Nil is infinity.
type point struct{ x, y *big.Int }

func (a *point) add(b *point) *point {
	if a == nil {
		return b
	}
	rise, run := new(big.Int).Sub(b.y, a.y), new(big.Int).Sub(b.x, a.x)
	if run.Sign() == 0 {
		if rise.Sign() != 0 || a.y.Sign() == 0 {
			return nil
		}
		rise.Mul(a.x, a.x).Sub(rise, big.NewInt(1)).Mul(rise, big.NewInt(3))
		run.Lsh(a.y, 1)
	}
	slope := rise.Mul(rise, run.ModInverse(run.Mod(run, p), p))
	x, y := new(big.Int), new(big.Int)
	x.Mul(slope, slope).Sub(x, a.x).Sub(x, b.x).Mod(x, p)
	y.Sub(a.x, x).Mul(y, slope).Sub(y, a.y).Mod(y, p)
	return &point{x, y}
}

func (a *point) times(k *big.Int) (sum *point) {
	for i := k.BitLen() - 1; i >= 0; i-- {
		if sum = sum.add(sum); k.Bit(i) == 1 {
			sum = sum.add(a)
		}
	}
	return sum
}

func (a *point) bytes() []byte { return slices.Concat([]byte{4}, encode(a.x), encode(a.y)) }

var base = &point{new(big.Int).SetBytes(generator.x.Append(nil)), new(big.Int).SetBytes(generator.y.Append(nil))}

func TestParameterSet(t *testing.T) {
	var v struct{ P, Q, PX, PY, G string }
	if err := json.Unmarshal(testkit.ReadReference(t, "vectors/rfc6509_params.json"), &v); err != nil {
		t.Fatal(err)
	}
	var minusOne field.Element
	ours := new(big.Int).SetBytes(minusOne.Neg(new(field.One())).Append(nil))
	lines, _ := NewLines(&generator)
	for name, pair := range map[string][2][]byte{
		"p":     {encode(ours.Add(ours, big.NewInt(1))), fromHex(v.P)},
		"q":     {Order(), fromHex(v.Q)},
		"P":     {generator.Bytes(), fromHex("04" + v.PX + v.PY)},
		"g":     {G(), fromHex(v.G)},
		"<P,P>": {lines.Pair(&generator), fromHex(v.G)},
	} {
		if !bytes.Equal(pair[0], pair[1]) {
			t.Errorf("%s = %x, want %x", name, pair[0], pair[1])
		}
	}
}

func TestMultiplesAtTheDigitsEdges(t *testing.T) {
	scalars := []*big.Int{new(big.Int).Sub(q, big.NewInt(1)), new(big.Int).Rsh(q, 1)}
	for _, digit := range []int64{1, 31, 32, 33, 63} {
		repeated := new(big.Int)
		for range 170 {
			repeated.Lsh(repeated, windowBits).Add(repeated, big.NewInt(digit))
		}
		scalars = append(scalars, big.NewInt(digit), repeated)
	}
	lines, _ := NewLines(&generator)
	for _, n := range scalars {
		k := (*Scalar)(encode(n))
		got, finite := BaseMult(k)
		if !finite || !bytes.Equal(got.Bytes(), base.times(n).bytes()) {
			t.Fatalf("[%x]P is wrong", n)
		}
		own, _ := NewLines(got)
		if want := PowerOfG(k); !bytes.Equal(lines.Pair(got), want) || !bytes.Equal(own.Pair(&generator), want) {
			t.Errorf("the pairing of P and [%x]P is not that power of g", n)
		}
	}
	if _, finite := BaseMult(&Scalar{}); finite {
		t.Error("[0]P is finite")
	}
}

func TestSubgroup(t *testing.T) {
	// (√-3, y) has order 4, and so adding it visits every coset.
	x := new(big.Int).SetBytes(mapS.Append(nil))
	y := new(big.Int).Mul(x, big.NewInt(-6))
	if new(big.Int).ModSqrt(y.Mod(y, p), p) == nil {
		x.Sub(p, x)
		y.Sub(p, y)
	}
	four := &point{x, new(big.Int).ModSqrt(y, p)}
	for _, start := range []*point{nil, base} {
		at := start
		for i := 1; i <= 4; i++ {
			if at = at.add(four); at == nil {
				continue
			}
			a, onCurve := Parse(at.bytes())
			if !onCurve {
				t.Fatal("a point of the curve is refused")
			}
			if _, byLines := NewLines(a); a.InSubgroup() != (i == 4) || byLines != (i == 4) {
				t.Errorf("coset %d: InSubgroup says %t, NewLines %t", i, a.InSubgroup(), byLines)
			}
		}
	}
}

func TestParseRefusesUnreducedCoordinates(t *testing.T) {
	if _, ok := Parse((&point{base.x, new(big.Int).Add(base.y, p)}).bytes()); ok {
		t.Error("y + p is accepted")
	}
}

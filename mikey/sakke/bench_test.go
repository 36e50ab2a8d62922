package sakke

import (
	"crypto/sha256"
	"testing"
)

// workload is a receiver, with its tables built, and a message for it.
type workload struct {
	master *MasterKey
	key    *ReceiverKey
	data   []byte
	nextID [sha256.Size]byte
}

func newWorkload(b *testing.B) *workload {
	id := sha256.Sum256([]byte("bob"))
	w := &workload{master: GenerateMasterKey()}
	w.key = must(w.master.Issue(id[:]))
	_, data, err := w.master.PublicKey().EncapsulateNew(id[:])
	check(b, err)
	w.data = data
	w.decapsulate()
	return w
}

// encapsulate sends to a new receiver each time.
func (w *workload) encapsulate() {
	w.nextID = sha256.Sum256(w.nextID[:])
	must(w.master.PublicKey().Encapsulate(w.nextID[:], [SSVSize]byte(w.nextID[:])))
}

func (w *workload) decapsulate() { must(w.key.Decapsulate(w.data)) }

func BenchmarkEncapsulate(b *testing.B) {
	w := newWorkload(b)
	for b.Loop() {
		w.encapsulate()
	}
}

func BenchmarkDecapsulate(b *testing.B) {
	w := newWorkload(b)
	for b.Loop() {
		w.decapsulate()
	}
}

func BenchmarkIssue(b *testing.B) {
	w := newWorkload(b)
	for b.Loop() {
		must(w.master.Issue(w.key.id))
	}
}

// BenchmarkNewReceiver is all that a user pays up to the first secret.
func BenchmarkNewReceiver(b *testing.B) {
	w := newWorkload(b)
	for b.Loop() {
		must(must(NewReceiverKey(w.key.kms, w.key.id, w.key.Bytes())).Decapsulate(w.data))
	}
}

// BenchmarkNewKMS is all that a KMS's key costs up to the first encapsulation.
func BenchmarkNewKMS(b *testing.B) {
	w := newWorkload(b)
	for b.Loop() {
		w.master = GenerateMasterKey()
		w.encapsulate()
	}
}

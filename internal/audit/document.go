package audit

import (
	"encoding/json"
	"time"
)

// Document returns a record of this moment as the store keeps it, for a change that
// commits its own.
func (r Record) Document() []byte {
	r.Time = time.Now().UTC()
	document, _ := json.Marshal(r) // fails only for a year beyond 9999
	return document
}

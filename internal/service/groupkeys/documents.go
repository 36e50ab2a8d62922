package groupkeys

import (
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

const (
	// settleTime gathers the changes of one edit into one notification.
	settleTime = 100 * time.Millisecond
	// documentBatch is how many documents are named in one NOTIFY.
	documentBatch = 32
)

// documentsChanged has the subscriptions of some users looked at soon.
func (s *Service) documentsChanged(users []string) {
	idle := len(s.stale) == 0
	for _, user := range users {
		if len(s.subscribers[user]) > 0 {
			s.stale[user] = true
		}
	}
	if idle && len(s.stale) > 0 {
		s.settle.After(settleTime)
	}
}

func (s *Service) publishDocuments() {
	for user := range s.stale {
		for _, sub := range s.subscribers[user] {
			s.notifyDocuments(sub, sub.documents.Changes(false))
		}
	}
	clear(s.stale)
}

func (s *Service) notifyDocuments(sub *subscription, changes []configdoc.Change) {
	for batch := range slices.Chunk(changes, documentBatch) {
		s.send(sub, configdoc.KeyDiff{Changes: batch})
	}
}

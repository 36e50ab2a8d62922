package private_test

import (
	"context"
	"database/sql"
	"io"
	"path/filepath"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/audit"
	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// trail reads the audit log as another process would, and leaves out what is not about bob.
func trail(s *rig.System) (kinds []audit.Kind, records []audit.Record) {
	s.T.Helper()
	st, err := store.Open(s.Context(), s.Config.Data)
	s.Must(err)
	defer st.Close()
	s.Must(audit.Read(s.Context(), st, audit.Filter{User: rig.ID("bob")}, func(r audit.Record) error {
		kinds, records = append(kinds, r.Kind), append(records, r)
		return nil
	}))
	return kinds, records
}

func listenTo(s *rig.System, alice *rig.Radio) *client.Call {
	s.T.Helper()
	call, err := alice.ListenTo(s.Context(), "bob")
	s.Must(err)
	s.Hear(call, "bob", loudAndClear)
	return call
}

func TestListeningIsRecordedFirstAndToldAfterwards(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		var before []audit.Kind
		alice, bob := s.Radio("alice"), s.Radio("bob", client.AllowAmbientListening(func(ctx context.Context, speech io.Writer) {
			before, _ = trail(s)
			open(ctx, speech)
		}))
		began := time.Now()
		call := listenTo(s, alice)
		s.Want("on record when the microphone opens", before, "[listening-begun]")
		s.Pass(time.Until(began.Add(20 * time.Second)))
		s.Want("what bob's radio shows", []int{len(bob.Drain()), len(bob.Calls())}, "[0 0]")

		call.Hangup()
		notice := bob.Expect(client.ListenedTo)
		s.Want("the notice", []any{notice.User, notice.Time.Equal(began)}, []any{rig.ID("alice"), true})
		s.Pass(time.Second)
		kinds, records := trail(s)
		s.Want("the records", kinds, "[listening-begun listening-ended notice-sent]")
		end := records[1]
		s.Want("who, whom and how long", []any{end.Who, end.Whom, end.Duration}, []any{rig.ID("alice"), rig.ID("bob"), "20s"})
	})
}

func TestNoticeWaitsForTheUser(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := s.Radio("alice"), s.Radio("bob", client.AllowAmbientListening(open))
		call := listenTo(s, alice)
		s.Sim.SetFilter(dropMessages)
		bob.Close()
		s.Ended(call)
		s.Pass(time.Minute)
		s.Restart()
		s.Sim.SetFilter(nil)
		s.Want("the notice is of", s.Radio("bob").Expect(client.ListenedTo).User, rig.ID("alice"))
	})
}

func TestOperatorTurnsNoticesOff(t *testing.T) {
	config := station()
	config.Calls.NotifyListenedTo = new(false)
	rig.Simulate(t, config, func(s *rig.System) {
		alice, bob := s.Radio("alice"), s.Radio("bob", client.AllowAmbientListening(open))
		listenTo(s, alice).Hangup()
		s.Pass(time.Minute)
		kinds, _ := trail(s)
		s.Want("the records", kinds, "[listening-begun listening-ended notice-suppressed]")
		s.Want("bob's events", len(bob.Drain()), 0)
	})
}

func TestNoListeningWithoutARecord(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		var bobs room
		alice := s.Radio("alice")
		s.Radio("bob", client.AllowAmbientListening(bobs.microphone))
		db, err := sql.Open("sqlite", filepath.Join(s.Config.Data, store.DatabaseFile))
		s.Must(err)
		defer db.Close()
		_, err = db.ExecContext(s.Context(), `CREATE TRIGGER full BEFORE INSERT ON audit BEGIN SELECT RAISE(FAIL, 'the disk is full'); END`)
		s.Must(err)

		s.ExpectErrors("cannot write the audit log")
		_, err = alice.ListenTo(s.Context(), "bob")
		s.WantRefusal(err, 500, 0)
		s.WantIdle()
		s.Want("times that the microphone was opened", bobs.opened, 0)
	})
}

func TestListeningIsReleased(t *testing.T) {
	config := station()
	config.Calls.MaxAmbientListening = time.Minute
	onEachPath(t, config, []client.Option{client.AllowAmbientListening(open)}, func(s *rig.System, _ paths, alice, bob *rig.Radio) {
		carol := s.Radio("carol")
		for reason, cause := range map[string]func(){
			"private-call-expiry":                          func() { s.Pass(time.Minute) },
			"call-request-for-listened-to-client":          func() { carol.MustCall("bob").Hangup() },
			"call-request-initiated-by-listened-to-client": func() { bob.MustCall("carol").Hangup() },
		} {
			call := listenTo(s, alice)
			cause()
			s.Ended(call)
			s.Want("the release reason", call.Info().Reason, reason)
			bob.Expect(client.ListenedTo)
			s.Pass(2 * time.Second)
		}
	})
}

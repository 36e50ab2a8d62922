package account_test

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/account"
	"github.com/wilco-mcptt/wilco/client/internal/groupkeys"
	"github.com/wilco-mcptt/wilco/internal/network"
	st "github.com/wilco-mcptt/wilco/internal/service/servicetest"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

func TestTheStoreStandsInForTheKMSAndForTheWholeServer(t *testing.T) {
	var kmsStatus atomic.Int32
	s := st.Start(t, st.Options{Wrap: func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if status := kmsStatus.Load(); status != 0 && strings.HasPrefix(r.URL.Path, kmsdoc.RootPath) {
				w.WriteHeader(int(status))
				return
			}
			next.ServeHTTP(w, r)
		})
	}})
	cfg := account.Config{Server: s.URL, User: "alice", Password: st.Password, StateDir: t.TempDir(), Network: network.System{}}
	if _, err := account.Restore(cfg); !errors.Is(err, account.ErrNoStore) {
		t.Errorf("before any login: %v", err)
	}
	gmk := mikey.NewKey(mikey.GMK)
	session := func(keys []account.GroupKey) {
		a, err := account.Login(t.Context(), cfg)
		st.Must(t, err)
		defer a.Close()
		_, err = a.FetchGroup(t.Context(), st.Fire)
		st.Must(t, err)
		a.SetGroupKeys(st.Fire, keys)
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		a.Keep(ended, func(err error) { t.Error(err) })
	}
	session([]account.GroupKey{{ID: gmk.ID, Secret: gmk.Secret, RAND: gmk.RAND, Activation: time.Now()}})
	kmsStatus.Store(http.StatusServiceUnavailable)
	session(nil) // in which no group key comes
	kmsStatus.Store(http.StatusForbidden)
	if _, err := account.Login(t.Context(), cfg); !errors.Is(err, account.ErrDenied) {
		t.Errorf("a KMS that refuses: %v", err)
	}

	gms := mikey.NewKeyring("sip:gms@" + st.Domain)
	st.Must(t, s.Keys.Provision(gms, time.Now()))
	s.Stop()
	cfg.Server = ""
	a, err := account.Restore(cfg)
	st.Must(t, err)
	defer a.Close()
	if a.ID != st.Alice || a.Initial.Domain != st.Domain || len(a.Profile().Groups) != 1 || len(a.Groups()[st.Fire].Members) != 3 {
		t.Errorf("got %s with %+v", a.ID, a.Profile())
	}
	_, message, err := gms.SealNew(mikey.PCK, st.Alice, time.Now(), nil)
	st.Must(t, err)
	_, err = a.Keys.Open(message, mikey.PCK, gms.URI(), time.Now(), nil)
	st.Must(t, err)
	want, _ := gmk.SRTP(mikey.CSGroup, gmk.CSBID(st.Alice))
	if got, ok := groupkeys.Restore(a).Sending(st.Fire); !ok || !bytes.Equal(got.Master, want) {
		t.Error("the group's key is lost")
	}
	cfg.Password = "a guess"
	if _, err := account.Restore(cfg); !errors.Is(err, account.ErrCredentials) {
		t.Errorf("a wrong password: %v", err)
	}
}

package keys

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

const (
	// remoteRefresh is how soon a change of the other KMSs' certificates is noticed.
	remoteRefresh = 5 * time.Minute
	remoteSecret  = "keys/remote"
)

// Remote is a KMS in another process. A server that uses one holds the keys of its
// own identities, a period ahead, and no master secret.
type Remote struct {
	URL    string // below which /keymanagement lies
	Secret string // the KMS's Config.ServerSecret
	Client *http.Client
}

// provisioned is all that a server has from its KMS. It is kept in the store, so
// that the server can start while the KMS is away.
type provisioned struct {
	Home   *kmsdoc.Certificate
	Others kmsdoc.Certificates
	Sets   []kmsdoc.KeySet
}

// remote is the source of a server whose KMS is elsewhere.
type remote struct{ held atomic.Pointer[provisioned] }

func (r *remote) certificate() *kmsdoc.Certificate { return r.held.Load().Home }

func (r *remote) issue(uri string, period uint64) (mikey.KeySet, error) {
	sets := r.held.Load().Sets
	i := slices.IndexFunc(sets, func(set kmsdoc.KeySet) bool { return set.UserURI == uri && set.Period == period && !set.Revoked })
	if i < 0 {
		return mikey.KeySet{}, fmt.Errorf("the KMS has not sent the keys of %s for period %d: check that it runs", uri, period)
	}
	return sets[i].Keys(), nil
}

// follow takes the server's keys from the remote KMS, now and until Close.
func (s *Service) follow(ctx context.Context) error {
	r := new(remote)
	s.home = r
	if away := s.refresh(ctx, r); away != nil {
		stored, err := s.cfg.Store.Secret(ctx, remoteSecret, func() ([]byte, error) { return nil, away })
		var p provisioned
		if err == nil {
			err = json.Unmarshal(stored, &p)
		}
		if err != nil {
			return fmt.Errorf("cannot get the server's keys (%w): start the KMS first, and check kms.url and kms.secret", err)
		}
		s.cfg.Log.Warn("the KMS is away, so the stored keys are used", "error", away)
		s.hold(r, &p)
	}
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.following.Go(func() {
		for {
			select {
			case <-time.After(remoteRefresh):
			case <-ctx.Done():
				return
			}
			if err := s.refresh(ctx, r); err != nil && ctx.Err() == nil {
				s.cfg.Log.Warn("cannot renew the server's keys", "error", err)
			}
		}
	})
	return nil
}

func (s *Service) hold(r *remote, p *provisioned) {
	r.held.Store(p)
	s.others.set("home", p.Others)
}

func (s *Service) refresh(ctx context.Context, r *remote) error {
	p, err := s.cfg.Remote.fetch(ctx, s.domain)
	if err != nil {
		return err
	}
	data, err := json.Marshal(p)
	if err != nil {
		return err
	}
	s.hold(r, p)
	return s.cfg.Store.SetSecret(ctx, remoteSecret, data)
}

// fetch makes the requests of any key management client (TS 33.180 §5.3.3).
func (k *Remote) fetch(ctx context.Context, domain string) (*provisioned, error) {
	paths := []string{kmsdoc.InitPath, kmsdoc.CertCachePath}
	for _, id := range serverIdentities(domain) {
		paths = append(paths, kmsdoc.KeyProvPath+"/"+url.PathEscape(id))
	}
	p := new(provisioned)
	for _, path := range paths {
		switch response, err := k.ask(ctx, path); {
		case err != nil:
			return nil, err
		case response.Certificate != nil:
			p.Home = response.Certificate
		case response.Cache != nil:
			p.Others = response.Cache.Certificates
		default:
			p.Sets = append(p.Sets, response.KeySets...)
		}
	}
	if p.Home == nil || p.Home.KMSURI != URI(domain) {
		return nil, errors.New("it is not the KMS of " + domain)
	}
	return p, nil
}

func (k *Remote) ask(ctx context.Context, path string) (*kmsdoc.Response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, k.URL+path, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+k.Secret)
	resp, err := k.Client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answers %d", k.URL, resp.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, xmldoc.MaxSize))
	if err != nil {
		return nil, err
	}
	return kmsdoc.ParseResponse(body)
}

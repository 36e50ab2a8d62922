package groupkeys

import (
	"net/http"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
)

// Mount serves a user's group keys over HTTP, as a first notification has them. That is
// how a key file is made for a radio that is not on the air.
func (s *Service) Mount(mux *http.ServeMux) {
	mux.Handle("GET "+configdoc.RootPath+"/"+configdoc.KeyDirectory+"{$}", s.cfg.Identity.Protect(identity.ScopeGroups, s.serveKeys))
}

func (s *Service) serveKeys(w http.ResponseWriter, r *http.Request, user *directory.User) {
	diff := configdoc.KeyDiff{Root: strings.TrimSuffix(string(s.cfg.BaseURL), "/") + configdoc.RootPath + "/"}
	for _, entry := range s.cfg.Directory.GroupsOf(user.ID) {
		state := configdoc.GroupKeys{Selector: configdoc.KeySelector(entry.ID)}
		err := s.loop.Do(r.Context(), func() (err error) { // a group at a time, so that subscribers get their turn
			if !entry.ProtectMedia {
				return nil
			}
			g := s.group(entry.ID)
			if state.Withheld = !contains(g.holders, user.ID); !state.Withheld {
				state.GMKs, err = s.payloads(g, recipient{user: user.ID})
			}
			return err
		})
		if err != nil {
			http.Error(w, "The group keys are not to be had now.", http.StatusServiceUnavailable)
			return
		}
		diff.Groups = append(diff.Groups, state)
	}
	w.Header().Set("Content-Type", multipart.XCAPDiff)
	w.Header().Set("Cache-Control", "no-store")
	_, _ = w.Write(diff.Marshal()) // the client notices
}

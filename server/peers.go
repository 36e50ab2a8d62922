package server

import (
	"cmp"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/peer"
	"github.com/wilco-mcptt/wilco/internal/role/affiliation"
	"github.com/wilco-mcptt/wilco/internal/service/groupkeys"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

// newRouter returns what takes each request to its role, here or at a peer.
func (s *Server) newRouter(r *roles) *peer.Router {
	set := s.settings
	s.peers.Certifies = s.endpoint.Certifies
	s.peers.Interworked = set.iwf.interworks
	return &peer.Router{
		Table: s.peers, Directory: s.directory,
		Agent: leg.Agent{Endpoint: s.endpoint, Interval: set.sessionExpires, Log: s.log, Tally: s.tally},
		Relay: r.relay, MediaAddr: cmp.Or(set.mediaAdvertise, set.mediaAddress),
	}
}

// routePeer gives a request to the role that it is for, if a peer has sent it.
func (r *roles) routePeer(in *sip.Incoming) bool {
	from := r.router.From(in.Request)
	switch event, _ := in.Event(); {
	case from == nil:
		return false
	case !from.Admit(in):
	case in.Method == sip.SUBSCRIBE && event == groupkeys.Event:
		r.groupKeys.SubscribePeer(in, from)
	case affiliation.Takes(in.Request):
		r.affiliation.HandlePeer(in, from)
	default:
		r.router.Handle(in, from)
	}
	return true
}

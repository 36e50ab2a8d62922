package client

import (
	"github.com/wilco-mcptt/wilco/client/internal/csk"
	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

// PlainSignalling sends identities, the access token, locations and floor control
// in the clear, to study the protocol or for a server that cannot protect them.
// Speech is encrypted all the same. A server may refuse such a radio, with warning 139.
func PlainSignalling() Option { return func(c *config) { c.plain = true } }

// ProtectedSignalling is the default, and undoes an earlier [PlainSignalling]. The
// radio is plain all the same if the server's configuration has protection off.
func ProtectedSignalling() Option { return func(c *config) { c.plain = false } }

// SignallingProtected reports whether the radio's SIP bodies and floor control are
// under a key that it shares with its server.
func (r *Radio) SignallingProtected() bool { return r.csk != nil }

// protectSignalling makes the radio's CSK, and returns its envelope or nil.
func (r *Radio) protectSignalling(self sip.URI) (_ sip.Envelope, err error) {
	// Either document can turn a protection on (TS 24.379 §6.6.2.3.1, §6.6.3.3.1; TS 24.484 §7.2.2.7).
	initial, service := r.account.Initial, r.account.Service()
	policy := protect.Policy{
		NoConfidentiality: !initial.ConfidentialityProtection && !service.ConfidentialityProtection,
		NoIntegrity:       !initial.IntegrityProtection && !service.IntegrityProtection,
		Host:              self.Host,
	}
	if r.config.plain || policy.NoConfidentiality && policy.NoIntegrity {
		return nil, nil
	}
	r.csk, err = csk.New(csk.Config{Keys: r.account.Keys, Server: r.service.AOR(), Policy: policy, Lost: func() {
		r.keyLost.Store(true)
		r.doubtStanding()
	}})
	if err != nil {
		return nil, err
	}
	return r.csk, nil
}

// keyed answers a request, if it brings a new CSK.
func (r *Radio) keyed(in *sip.Incoming) bool {
	taken, err := r.csk.Download(in.Request)
	if taken {
		r.agent.Reply(in, err)
	}
	return taken
}

// floorKeys returns what floor control and pre-established sessions are under, or nil.
func (r *Radio) floorKeys() srtcp.Keys {
	if r.csk == nil {
		return nil
	}
	return r.csk
}

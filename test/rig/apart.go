package rig

import (
	"cmp"
	"flag"
	"slices"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/server"
)

var allApart = flag.Bool("apart", false, "run every simulated scenario with the controlling function in a server of its own")

// CoreIP is where a simulated controlling function is, if it is apart.
const CoreIP = "192.0.2.2"

// SimulateApart is Simulate with the controlling function in a second server.
func SimulateApart(t *testing.T, config server.Config, scenario func(*System)) {
	t.Helper()
	simulate(t, 1, true, config, scenario)
}

// LoopbackApart is Loopback with the controlling function in a second server.
func LoopbackApart(t *testing.T, config server.Config, n network.Network) *System {
	t.Helper()
	return loopback(t, true, config, n)
}

// SimulateBothWays runs a scenario with the roles together and with them apart.
func SimulateBothWays(t *testing.T, config server.Config, scenario func(*System)) {
	t.Helper()
	t.Run("together", func(t *testing.T) { simulate(t, 1, false, config, scenario) })
	t.Run("apart", func(t *testing.T) { simulate(t, 1, true, config, scenario) })
}

// core is the second server of a system whose roles are apart.
type core struct {
	*server.Server
	network network.Network
	data    string
}

// edgeConfig is that of the server that radios use.
func (s *System) edgeConfig() *server.Config {
	if s.core == nil {
		return s.Config
	}
	c := *s.Config
	c.Roles = []string{"participating", "iwf", "identity", "keys", "documents"}
	c.Peers = append(slices.Clip(c.Peers), server.PeerConfig{Address: s.core.SIPAddresses()[0], Roles: []string{"controlling"}})
	return &c
}

// coreConfig names the other server once that has its port.
func (s *System) coreConfig() *server.Config {
	c := *s.Config
	c.Roles, c.Data, c.SIP.Trusted = []string{"controlling", "identity", "keys"}, s.core.data, nil
	c.SIP.Listen, c.HTTP.Listen = []string{"udp://127.0.0.1:0"}, "127.0.0.1:0"
	if s.Sim != nil {
		c.SIP.Listen, c.HTTP.Listen, c.Media.Address = []string{"udp://" + CoreIP + ":5060", "tcp://" + CoreIP + ":5060"}, CoreIP+":8080", CoreIP
	}
	if s.Server != nil {
		c.Peers = append(slices.Clip(c.Peers), server.PeerConfig{Address: s.SIPAddresses()[0], Roles: []string{"participating", "iwf"}})
	}
	return &c
}

// StartCore starts the controlling function's server again after CloseCore.
func (s *System) StartCore() {
	s.T.Helper()
	var err error
	s.core.Server, err = server.New(network.With(s.T.Context(), s.core.network), s.coreConfig(), server.Logger(s.logger("core")))
	s.Must(err)
}

// CloseCore closes the controlling function's server alone.
func (s *System) CloseCore() { s.core.Close() }

func (s *System) reloadCore() {
	s.T.Helper()
	if s.core != nil {
		s.Must(s.core.Reload(s.Context(), s.coreConfig()))
	}
}

// Close closes the system's servers.
func (s *System) Close() {
	if s.core != nil {
		s.core.Close()
		if s.Sim != nil {
			s.Pass(0) // its BYEs get through
		}
	}
	s.Server.Close()
}

// Status is the controlling function's, or if that is idle, the other server's.
func (s *System) Status() server.Status {
	status := s.Server.Status()
	if s.core != nil {
		status.Calls, status.MediaPorts = s.core.Status().Calls, cmp.Or(s.core.Status().MediaPorts, status.MediaPorts)
	}
	return status
}

// Beside starts another server on a simulated system's network: a partner system if
// config has a domain of its own, or else more of this one.
func (s *System) Beside(ip string, config server.Config) *System {
	s.T.Helper()
	config.SIP.Listen, config.HTTP.Listen, config.Media.Address = []string{"udp://" + ip + ":5060", "tcp://" + ip + ":5060"}, ip+":8080", ip
	config.TLS.AllowClear = true
	other := &System{T: s.T, Config: &config, Sim: s.Sim, network: s.Sim.Host(ip), hosts: s.hosts}
	other.open()
	return other
}

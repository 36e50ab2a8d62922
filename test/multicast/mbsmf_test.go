package multicast

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/server"
)

func withCore(t *testing.T, mode string, scenario func(*core)) {
	api := theAPI(t)
	config := station(server.MulticastConfig{Source: "mbsmf", MBSMF: server.MBSMFConfig{URL: coreURL, Mode: mode, Areas: []string{"000001"}}})
	simulate(t, config, func(w *world) {
		w.gateway(coreIP + ":6000")
		scenario(w.core(api))
	})
}

func (c *core) notifyURI() any { return c.session("mbsSessionSubsc", "notifyUri") }

func TestLifeOfASession(t *testing.T) {
	for mode, serviceType := range map[string]string{"broadcast": "BROADCAST", "multicast": "MULTICAST"} {
		t.Run(mode, func(t *testing.T) {
			withCore(t, mode, func(c *core) {
				c.onBearer()
				c.wantOnBearer(crew...)
				c.Want("the session's ID", c.calls["bob"].Bearer(), "000A0100F110")
				c.Want("its type", c.session("serviceType"), serviceType)
				c.Want("so far", c.history(), "AllocateTmgi 200, Create 201")

				c.Config.Multicast.MBSMF.Areas = []string{"000002"}
				c.Reload()
				c.Pass(time.Second)
				c.Want("its area", c.session("mbsServiceArea", "taiList", 0, "tac"), "000002")
				c.Must(c.calls["bob"].Upgrade(c.Context(), client.Emergency))
				c.Pass(time.Second)
				c.Want("its priority", c.session("mbsServInfo", "mbsMediaComps", "1", "mbsQoSReq", "reqMbsArp", "priorityLevel"), 2)
				c.Pass(tmgiLifetime / 2)
				c.Want("since", c.history(), "Update 204, Update 204, AllocateTmgi 200")

				uri, moved := c.notifyURI(), c.gateway(coreIP+":6002")
				c.burst("carol", brief, func() {
					c.Want("the answer", c.notify(uri, object{"eventType": "INGRESS_TUNNEL_ADD_CHANGE", "ingressTunAddrInfo": object{"ingressTunAddr": ingressAt(6002)}}), 204)
				})
				if c.wantOnBearer(crew...); moved.Load() < framesInASecond {
					c.T.Errorf("the new ingress has had %d packets", moved.Load())
				}
				c.history()
				c.hangUp()
				c.Want("after the call", c.history(), "Release 204, TMGIDeallocate 204")
				c.wantEmpty()
				c.Want("the answer about a session that has gone", c.notify(uri, object{"eventType": "MBS_REL_TMGI_EXPIRY"}), 404)
			})
		})
	}
}

func TestACoreThatWillNot(t *testing.T) {
	withCore(t, "", func(c *core) {
		c.logIn()
		for _, f := range []struct {
			operation string
			fault
			want string
		}{
			{"AllocateTmgi", fault{status: 503, cause: "NF_CONGESTION"}, "AllocateTmgi 503"},
			{"Create", fault{status: 403, cause: "MBS_POLICY_CONTEXT_DENIED"}, "AllocateTmgi 200, Create 403, TMGIDeallocate 204"},
			{"Create", fault{delay: 8 * time.Second}, "AllocateTmgi 200, Create 201, Release 204, TMGIDeallocate 204"},
			{"Create", fault{delay: time.Hour}, "AllocateTmgi 200, Create 201, TMGIDeallocate 204"},
		} {
			c.fail(f.operation, f.fault)
			c.call()
			c.burst("alice", brief, nil)
			c.wantOnBearer()
			c.hangUp()
			c.Pass(10 * time.Second)
			c.wantEmpty()
			c.Want("the operations", c.history(), f.want)
			c.fail(f.operation, fault{})
		}
	})
}

func TestASessionIsLost(t *testing.T) {
	withCore(t, "", func(c *core) {
		c.onBearer()
		for _, event := range []object{{"eventType": "MBS_REL_TMGI_EXPIRY"}, {"eventType": "BROADCAST_DELIVERY_STATUS", "broadcastDelStatus": "TERMINATED"}} {
			c.burst("bob", brief, func() {
				c.Pass(brief / 2)
				c.notify(c.notifyURI(), event)
			})
			c.wantOnBearer()
			c.wantEmpty()
			c.Pass(10 * time.Second)
			c.burst("bob", brief, nil)
			c.wantOnBearer(crew...)
		}
		c.Close() // and the third goes with the server
		c.wantEmpty()
	})
}

func TestATMGIThatCannotBeRefreshed(t *testing.T) {
	for name, c := range map[string]struct {
		fault
		lasts time.Duration
	}{
		"is unknown": {fault{status: 404, cause: "UNKNOWN_TMGI"}, tmgiLifetime / 2},
		"runs out":   {fault{status: 500, cause: "SYSTEM_FAILURE"}, tmgiLifetime},
	} {
		t.Run(name, func(t *testing.T) {
			withCore(t, "", func(core *core) {
				core.onBearer() // which takes a little over three seconds
				core.fail("AllocateTmgi", c.fault)
				core.Pass(c.lasts - 6*time.Second)
				core.wantOnBearer(crew...)
				core.Pass(4 * time.Second)
				core.wantOnBearer()
				core.wantEmpty()
				core.burst("bob", brief, nil)
			})
		})
	}
}

// A server that stops while the core is away leaves the same as one that crashes.
func TestTheNextStartRemovesWhatWasLeft(t *testing.T) {
	withCore(t, "", func(c *core) {
		c.onBearer()
		c.stop()
		c.burst("bob", brief, nil)
		c.Close()
		c.Want("the session that is left", c.session("serviceType"), "BROADCAST")
		c.history()
		c.Start()
		c.Pass(2 * time.Second)
		c.start()
		c.Pass(5 * time.Second)
		c.Want("after the start", c.history(), "Release 204, TMGIDeallocate 204")
		c.Restart()
		c.Pass(time.Second)
		c.Want("after another", c.history(), "")
	})
}

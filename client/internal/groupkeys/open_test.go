package groupkeys_test

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/service/keys"
	st "github.com/wilco-mcptt/wilco/internal/service/servicetest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/mikey"
)

var gmsIdentity = keys.GMSIdentity(st.Domain)

// script replaces the GMS, and returns Alice's radio and a way to send it messages for Fire.
func (r *rig) script() (*radio, func(messages ...[]byte)) {
	r.Must(r.endpoint.Close())
	var notifier *sip.Notifier
	notify := func(messages ...[]byte) {
		state := configdoc.GroupKeys{Selector: configdoc.KeySelector(st.Fire)}
		for _, message := range messages {
			state.GMKs = append(state.GMKs, configdoc.Payload{ID: "1", Message: message})
		}
		var m sip.Message
		m.SetBody(multipart.XCAPDiff, (&configdoc.KeyDiff{Groups: []configdoc.GroupKeys{state}}).Marshal())
		notifier.Notify(m)
	}
	r.listen(func(in *sip.Incoming) {
		notifier = in.Notifier(sip.SubscriptionOptions{Events: func(sip.Event) {}})
		notify()
	})
	return r.radio(st.Alice), func(messages ...[]byte) {
		notify(messages...)
		r.Pass(0)
	}
}

func (r *rig) seal(from, to string, key mikey.Key, params mikey.Params) []byte {
	ring := mikey.NewKeyring(from)
	r.Must(r.Keys.Provision(ring, time.Now()))
	message, err := ring.Seal(key, to, time.Now(), &mikey.SealOptions{Params: &params})
	r.Must(err)
	return message
}

func (c *radio) hasKey() bool {
	_, ok := c.Sending(st.Fire)
	return ok
}

// TS 33.180 §5.7.2.
func TestBadMessagesGiveNoKey(t *testing.T) {
	run(t, func(r *rig) {
		alice, notify := r.script()
		key := mikey.NewKey(mikey.GMK)
		damaged := r.seal(gmsIdentity, st.Alice, key, mikey.Params{})
		damaged[len(damaged)/2] ^= 1
		bad := map[string][]byte{
			"signed by a member": r.seal(st.Bob, st.Alice, key, mikey.Params{}),
			"for another user":   r.seal(gmsIdentity, st.Bob, key, mikey.Params{}),
			"for another group":  r.seal(gmsIdentity, st.Alice, key, mikey.Params{Groups: []string{"sip:police@" + st.Domain}}),
			"of another purpose": r.seal(gmsIdentity, st.Alice, mikey.NewKey(mikey.PCK), mikey.Params{}),
			"damaged":            damaged,
		}
		for name, message := range bad {
			notify(message)
			r.Want("a key "+name, alice.hasKey(), false)
		}
		r.Want("counted", alice.counters.Dropped("groupkeys", "bad_key").Load(), len(bad))
		notify(damaged, r.seal(gmsIdentity, st.Alice, key, mikey.Params{}))
		r.Want("the good key beside a bad one", alice.gmkID(), key.ID)
	})
}

func TestOldNotificationBringsNoKeyBack(t *testing.T) {
	run(t, func(r *rig) {
		alice, notify := r.script()
		first, second := mikey.NewKey(mikey.GMK), mikey.NewKey(mikey.GMK)
		since := mikey.Params{Activation: time.Now()}
		old := r.seal(gmsIdentity, st.Alice, first, since)
		notify(old)
		r.Pass(time.Minute)
		notify(r.seal(gmsIdentity, st.Alice, second, mikey.Params{}))
		r.Pass(time.Minute)
		notify(old)
		r.Want("the key after a replay", alice.gmkID(), second.ID)
		notify(r.seal(gmsIdentity, st.Alice, first, since))
		r.Want("the key from a restored server", alice.gmkID(), first.ID)
	})
}

func TestKeyParameters(t *testing.T) {
	run(t, func(r *rig) {
		alice, notify := r.script()
		first, second, start := mikey.NewKey(mikey.GMK), mikey.NewKey(mikey.GMK), time.Now()
		notify(
			r.seal(gmsIdentity, st.Alice, second, mikey.Params{Activation: start.Add(5 * time.Minute), Expiry: start.Add(10 * time.Minute)}),
			r.seal(gmsIdentity, st.Alice, first, mikey.Params{SharedWithGateway: true}))
		r.Pass(5*time.Minute - time.Second)
		r.Want("before the activation", []any{alice.gmkID(), alice.SharedWithGateway(st.Fire)}, []any{first.ID, true})
		r.Pass(time.Second)
		r.Want("after it", []any{alice.gmkID(), alice.SharedWithGateway(st.Fire)}, []any{second.ID, false})
		r.Pass(5 * time.Minute)
		r.Want("a key after the expiry", alice.hasKey(), false)

		third := mikey.NewKey(mikey.GMK)
		notify(r.seal(gmsIdentity, st.Alice, third, mikey.Params{}))
		key := alice.key()
		r.Pass(time.Second)
		notify(r.seal(gmsIdentity, st.Alice, third, mikey.Params{Revoked: true}))
		r.Want("a revoked key", []bool{alice.hasKey(), alice.opens(key)}, "[false false]")
	})
}

package groupkeys_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/groupkeys"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	st "github.com/wilco-mcptt/wilco/internal/service/servicetest"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

func TestEachTalkerHasItsOwnKey(t *testing.T) {
	run(t, func(r *rig) {
		alice, bob, carol, guest := r.radio(st.Alice), r.radio(st.Bob), r.radio(st.Carol), r.radio(st.Guest)
		distinct := map[string]bool{}
		for _, talker := range []*radio{alice, bob, carol} {
			key := talker.key()
			r.Want("GMK-ID", talker.gmkID(), alice.gmkID())
			r.Want("its purpose tag", key.MKI[0]>>4, 0)
			distinct[string(key.Master)], distinct[string(key.Salt)], distinct[string(key.MKI[4:])] = true, true, true
			packet := talker.talker(1)()
			r.Want("heard", []bool{bob.listener()(packet), carol.listener()(packet), guest.listener()(packet)}, "[true true false]")
			byName, _ := bob.Receiving(st.Fire, talker.user, key.MKI[:4])
			r.Want("by a short MKI", byName, key)
		}
		r.Want("distinct keys, salts and GUK-IDs", len(distinct), 9)
		for _, size := range []int{0, 4, 7} {
			_, ok := bob.Receiving(st.Fire, "", alice.key().MKI[:size])
			r.Want(fmt.Sprint("a key for ", size, " bytes and no talker"), ok, false)
		}
		r.Want("a non-member's wait", errors.Is(guest.wait(st.Fire), context.DeadlineExceeded), true)

		bob.Close()
		r.Want("after Close", []any{bob.opens(alice.key()), bob.wait(st.Fire)}, []any{false, groupkeys.ErrClosed})
	})
}

// One user's devices share a key (TS 33.180 §7.4.2), so even under one SSRC and
// sequence number their packets must have different key streams.
func TestDevicesOfOneUserNeverRepeatAKeyStream(t *testing.T) {
	run(t, func(r *rig) {
		first, second, bob := r.radio(st.Alice), r.radio(st.Alice), r.radio(st.Bob)
		r.Want("the second device's key", second.key(), first.key())
		const header, compared = 12, 8
		seen := map[string]bool{}
		for range 20 {
			for _, device := range []*radio{first, second} {
				packet := device.talker(7)() // the same silence each time
				r.Want("heard", bob.listener()(packet), true)
				seen[string(packet[header:header+compared])] = true
			}
		}
		r.Want("different ciphertexts", len(seen), 40)
	})
}

// talkThrough has Alice talk while events happen, one every 300 ms. Bob must
// hear every packet. It returns the GMK-IDs in the order used.
func talkThrough(r *rig, alice, bob *radio, events ...func()) (ids []string) {
	next, hears := alice.talker(1), bob.listener()
	for frame := range 400 {
		if i := frame / 15; frame%15 == 0 && i < len(events) {
			events[i]()
		}
		if !hears(next()) {
			r.Fatalf("frame %d is not heard", frame)
		}
		if id := alice.gmkID(); ids == nil || id != ids[len(ids)-1] {
			ids = append(ids, id)
		}
		r.Pass(codec.FrameDuration)
	}
	return ids
}

func TestRemovalReplacesTheKeyWithoutAGap(t *testing.T) {
	for name, remove := range map[string]func(*rig){
		"from the group": func(r *rig) { r.setMembers(st.Fire, st.Alice, st.Bob) },
		"disabled":       func(r *rig) { r.ChangeUser(r.T, st.Carol, "", func(u *directory.User) { u.Disabled = true }) },
		"deleted":        func(r *rig) { r.Must(r.Directory.RemoveUser(r.Context(), st.Carol)) },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *rig) {
				alice, bob, carol := r.radio(st.Alice), r.radio(st.Bob), r.radio(st.Carol)
				old := alice.key()
				r.Pass(time.Minute)
				// Bob's first copy of the new key is lost.
				lost := false
				r.net.SetFilter(func(p simnet.Packet) bool {
					if p.To.Addr().String() == "192.0.2.3" && bytes.HasPrefix(p.Data, []byte(sip.NOTIFY)) && !lost {
						lost = true
						return false
					}
					return true
				})
				r.Want("keys used", len(talkThrough(r, alice, bob, func() { remove(r) })), 2)
				r.Want("lost", lost, true)
				r.Want("changes announced", []int32{alice.changes.Load(), carol.changes.Load()}, "[2 2]")
				r.Want("the removed radio opens", []bool{carol.opens(old), carol.opens(alice.key())}, "[false false]")
				r.Want("the old key, for a late sender", bob.opens(old), true)
				r.Pass(10 * time.Second)
				r.Want("the old key, afterwards", bob.opens(old), false)
				carol.Resubscribe()
				r.Want("the removed radio waits in vain", errors.Is(carol.wait(st.Fire), context.DeadlineExceeded), true)
			})
		})
	}
}

func TestRunOfRemovals(t *testing.T) {
	run(t, func(r *rig) {
		r.setMembers(st.Fire, st.Alice, st.Bob, st.Carol, st.Guest)
		r.net.SetConditions(simnet.Conditions{Delay: 20 * time.Millisecond, Jitter: 100 * time.Millisecond, Duplicate: 0.2})
		alice, bob := r.radio(st.Alice), r.radio(st.Bob)
		var late *radio
		ids := talkThrough(r, alice, bob,
			func() { r.setMembers(st.Fire, st.Alice, st.Bob, st.Carol) },
			func() { r.setMembers(st.Fire, st.Alice, st.Bob) },
			func() {
				late = r.radio(st.Bob)
				r.Want("a radio that comes during the change", []bool{late.opens(alice.key()), alice.opens(late.key())}, "[true true]")
			})
		r.Want("keys used", len(ids), 3)
		r.Want("the late radio's", late.gmkID(), ids[len(ids)-1])
	})
}

func TestGroupsComeAndGo(t *testing.T) {
	run(t, func(r *rig) {
		alice, guest := r.radio(st.Alice), r.radio(st.Guest)
		before := alice.gmkID()
		r.setMembers(st.Fire, st.Alice, st.Bob, st.Carol, st.Guest)
		r.Pass(time.Minute)
		r.Want("keys after an addition", []string{alice.gmkID(), guest.gmkID()}, []string{before, before})

		plain := r.Directory.Group(st.Fire).Clone()
		plain.ProtectMedia = false
		r.Must(r.Directory.PutGroup(r.Context(), plain))
		r.Pass(0)
		r.Want("unprotected", alice.wait(st.Fire), groupkeys.ErrUnprotected)

		r.Must(r.Directory.RemoveGroup(r.Context(), st.Fire))
		r.Pass(0)
		r.setMembers(st.Fire, st.Alice)
		r.Want("a new group of the same name has the old key", alice.gmkID() == before, false)
		r.Want("a former member opens it", guest.opens(alice.key()), false)
	})
}

func TestManyGroups(t *testing.T) {
	run(t, func(r *rig) {
		const count = 20
		name := func(i int) string { return fmt.Sprintf("sip:g%%2F%d@%s", i, st.Domain) }
		for i := range count {
			r.setMembers(name(i), st.Guest)
		}
		guest, keys := r.radio(st.Guest), map[string]bool{}
		guest.Resubscribe()
		r.Pass(0)
		for i := range count {
			r.Must(guest.wait(name(i)))
			key, _ := guest.Sending(name(i))
			keys[string(key.Master)] = true
		}
		r.Want("keys and changes", []int{len(keys), int(guest.changes.Load())}, []int{count, count})
	})
}

func TestKeysSurviveARestart(t *testing.T) {
	run(t, func(r *rig) {
		alice := r.radio(st.Alice)
		key := alice.key()
		r.service.Close()
		r.Pass(0)
		r.crash()
		r.Pass(time.Minute)
		r.Want("the key while the server is down", alice.key(), key)
		r.start(r.Data)
		r.Want("a new radio opens it", r.radio(st.Bob).opens(key), true)

		r.Pass(2 * time.Minute)
		r.Want("changes", alice.changes.Load(), 1)
		r.setMembers(st.Fire, st.Alice, st.Bob)
		r.Pass(5 * time.Second)
		r.Want("the radio has subscribed again by itself", alice.changes.Load(), 2)
	})
}

func TestRemovalThatNoRadioWasToldOf(t *testing.T) {
	run(t, func(r *rig) {
		alice, carol := r.radio(st.Alice), r.radio(st.Carol)
		old := alice.key()
		r.crash()
		r.start(r.Data)
		r.setMembers(st.Fire, st.Alice, st.Bob)
		r.Pass(time.Minute)
		alice.Resubscribe()
		r.Pass(0)
		r.Want("the removed radio opens the new key", carol.opens(alice.key()), false)
		carol.Resubscribe()
		r.Pass(0)
		r.Want("it keeps the old one", carol.opens(old), false)
	})
}

package panel

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
)

// maxWaiting is how much speech may wait to be sent: a minute's.
const maxWaiting = 60 * client.SampleRate

// key is the talk key of one call or target, from a press to the end of its burst.
// Its fields are under the panel's lock.
type key struct {
	target  string
	call    *client.Call // nil until the target's call has started
	granted bool
	up      bool // it has been released, and sends what waits
	waiting []int16

	abort context.CancelFunc // lets go at once
	wake  chan struct{}
	over  chan struct{}
}

// press puts a key down. The key outlives the command, which ends with the grant.
func press(r *Request) action {
	p := r.panel
	k := &key{wake: make(chan struct{}, 1), over: make(chan struct{})}
	var err error
	if k.target, k.call, err = r.destination(); err != nil {
		return finished(err)
	}
	ctx, abort := context.WithCancel(p.ctx)
	k.abort = abort
	granted := make(chan error, 1)

	p.mu.Lock()
	defer p.mu.Unlock()
	var earlier []*key
	for _, other := range p.keys {
		if other.serves(k.target, k.call) {
			earlier = append(earlier, other)
		}
	}
	if slices.ContainsFunc(earlier, func(other *key) bool { return !other.up }) {
		abort()
		return finished(client.ErrTalking)
	}
	if !p.spawnLocked(func() { p.hold(ctx, k, r, earlier, granted) }) {
		abort()
		return finished(client.ErrClosed)
	}
	p.keys = append(p.keys, k)
	return func(r *Request) (any, error) {
		p.changed()
		defer context.AfterFunc(r.ctx, abort)()
		if err := <-granted; err != nil {
			return nil, cmp.Or(r.ctx.Err(), err)
		}
		return Message{"call": p.lineOf(k.call).number}, nil
	}
}

func (k *key) serves(target string, call *client.Call) bool {
	return target != "" && k.target == target || call != nil && k.call == call
}

// destination returns the target that a request names, with its call if there is
// one, or else the call that it names.
func (r *Request) destination() (target string, call *client.Call, err error) {
	if r.Target == "" {
		l, err := r.line()
		if err != nil {
			return "", nil, err
		}
		return "", l.call, nil
	}
	if r.Call != 0 {
		return "", nil, invalid("give either a target or a call")
	}
	if target, err = r.radio.Resolve(r.Target); err != nil {
		return "", nil, err
	}
	for _, c := range r.radio.Calls() {
		if info := c.Info(); info.Group == target || info.Peer() == target && info.Kind != client.Ambient {
			call = c
		}
	}
	return target, call, nil
}

// connect returns a call that has started, and makes one to target if call is nil.
func (r *Request) connect(ctx context.Context, target string, call *client.Call) (*client.Call, error) {
	if call != nil {
		return call, call.Answer(ctx)
	}
	options := r.callOptions()
	if r.Priority == nil && !slices.Contains(r.switches, "duplex") { // an implicit request has the user's full priority
		options = append(options, client.TalkFirst())
	}
	return r.radio.Call(ctx, target, options...)
}

// hold is a key's life. The bursts of the earlier keys of its call come first.
func (p *Panel) hold(ctx context.Context, k *key, r *Request, earlier []*key, granted chan<- error) {
	for _, other := range earlier {
		<-other.over
	}
	var talk *client.Talk
	call, err := r.connect(ctx, k.target, k.call)
	if err == nil {
		p.update(func() { k.call = call })
		talk, err = call.Talk(ctx, r.talkOptions()...)
	}
	if err == nil {
		p.update(func() { k.granted = true })
		granted <- nil
		p.transmit(ctx, k, talk)
	}
	k.abort()
	p.update(func() { p.keys = slices.DeleteFunc(p.keys, func(other *key) bool { return other == k }) })
	close(k.over)
	if err != nil {
		granted <- err
	}
}

func (p *Panel) update(change func()) {
	p.mu.Lock()
	change()
	p.mu.Unlock()
	p.changed()
}

// transmit sends speech until the key is up or the floor is lost. Why it was lost is
// told by an event.
func (p *Panel) transmit(ctx context.Context, k *key, talk *client.Talk) {
	defer talk.Close()
	defer context.AfterFunc(ctx, func() { _ = talk.Close() })()
	if p.config.Microphone != nil {
		listening, stop := context.WithCancel(ctx)
		defer stop()
		p.spawn(func() {
			p.config.Microphone(listening, mouthpiece{p, k})
			p.update(func() { k.lift(false) })
		})
	}
	for {
		p.mu.Lock()
		pcm, up := k.waiting, k.up
		k.waiting = nil
		p.mu.Unlock()
		if _, err := talk.WriteSamples(pcm); err != nil || up {
			return
		}
		select {
		case <-k.wake:
		case <-talk.Done():
			return
		}
	}
}

func (k *key) nudge() {
	select {
	case k.wake <- struct{}{}:
	default:
	}
}

func (k *key) lift(now bool) {
	if k.up = true; now || !k.granted {
		k.abort()
	}
	k.nudge()
}

var errNoFloor = errors.New("the radio does not have the floor: press first, and wait until that is done")

func (k *key) add(pcm []int16) error {
	switch {
	case !k.granted || k.up:
		return errNoFloor
	case len(k.waiting)+len(pcm) > maxWaiting:
		return errors.New("more than a minute of speech waits to be sent")
	}
	k.waiting = append(k.waiting, pcm...)
	k.nudge()
	return nil
}

// mouthpiece is what a microphone writes to, in whole samples.
type mouthpiece struct {
	panel *Panel
	key   *key
}

func (m mouthpiece) Write(raw []byte) (int, error) {
	m.panel.mu.Lock()
	defer m.panel.mu.Unlock()
	if err := m.key.add(deck.Samples(raw)); err != nil {
		return 0, err
	}
	return len(raw), nil
}

// Speak sends speech in every call in which the radio has the floor. It does not
// wait, and fails if there is none.
func (p *Panel) Speak(pcm []int16) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	err := errNoFloor
	for _, k := range p.keys {
		if added := k.add(pcm); err != nil && !errors.Is(added, errNoFloor) {
			err = added
		}
	}
	return err
}

// LetGo releases every key at once, for when its user has gone.
func (p *Panel) LetGo() {
	p.update(func() {
		for _, k := range p.keys {
			k.lift(true)
		}
	})
}

func speak(r *Request) action {
	pcm, err := r.speech()
	if err == nil {
		err = r.panel.Speak(pcm)
	}
	return finished(err)
}

// release lifts the keys that the request names, or all.
func release(r *Request) action {
	p, all := r.panel, r.Target == "" && r.Call == 0
	target, call, err := r.destination()
	if err != nil && !all {
		return finished(err)
	}
	var lifted []*key
	p.update(func() {
		for _, k := range p.keys {
			if all || k.serves(target, call) {
				k.lift(r.Now)
				lifted = append(lifted, k)
			}
		}
	})
	return does(func(*Request) error {
		for _, k := range lifted {
			<-k.over
		}
		return nil
	})
}

// speech returns the sound that a request holds or names.
func (r *Request) speech() ([]int16, error) {
	switch read := r.panel.config.ReadFile; {
	case (r.File == "") == (len(r.Audio) == 0):
		return nil, invalid("give either audio or a file")
	case len(r.Audio)%2 != 0:
		return nil, invalid("audio must be whole 16-bit samples")
	case r.File == "":
		return deck.Samples(r.Audio), nil
	case read == nil:
		return nil, invalid("this radio reads no files: give audio")
	default:
		return read(r.File)
	}
}

func say(r *Request) (any, error) {
	pcm, err := r.speech()
	if err != nil {
		return nil, err
	}
	target, call, err := r.destination()
	if err == nil {
		call, err = r.connect(r.ctx, target, call)
	}
	if err != nil {
		return nil, err
	}
	sent, err := deck.Player{Radio: r.radio, Call: call, Options: r.talkOptions()}.Play(r.ctx, pcm)
	return Message{"call": r.panel.lineOf(call).number, "seconds": deck.Duration(sent).Seconds()}, err
}

// Pressed reports whether a talk key is down.
func (p *Panel) Pressed() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.ContainsFunc(p.keys, func(k *key) bool { return !k.up })
}

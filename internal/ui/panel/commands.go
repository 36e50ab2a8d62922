package panel

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

// command is an entry of the table.
type command struct {
	name string
	// params names the arguments that are needed, and then the [optional] ones.
	params string
	help   string
	// run does the work, in a goroutine of its own. For a command whose order
	// matters, begin does the first part at once and returns the rest.
	run   action
	begin func(*Request) action
}

// action returns a result, which Panel.plain makes JSON of, or nil.
type action func(*Request) (any, error)

// commands is the table. A feature of the SDK is one entry here.
var commands []command

func init() {
	add := func(name, params, help string, run action) {
		commands = append(commands, command{name: name, params: params, help: help, run: run})
	}
	inOrder := func(name, params, help string, begin func(*Request) action) {
		commands = append(commands, command{name: name, params: params, help: help, begin: begin})
	}

	add("call", "target [OPTIONS]", "Call a user or a group", places(func(r *Request) (*client.Call, error) {
		return r.radio.Call(r.ctx, r.Target, r.callOptions()...)
	}))
	add("call-first", "targets [OPTIONS]", "Ring several users, and talk to the first who answers", places(func(r *Request) (*client.Call, error) {
		return r.radio.CallFirst(r.ctx, r.Targets, r.callOptions()...)
	}))
	add("call-adhoc", "[users matching OPTIONS]", "Call a group made for this one call", places(func(r *Request) (*client.Call, error) {
		return r.radio.CallAdHoc(r.ctx, r.Users, r.callOptions()...)
	}))
	add("listen-to", "user [OPTIONS]", "Open the microphone of a user's radio", places(func(r *Request) (*client.Call, error) {
		return r.radio.ListenTo(r.ctx, r.User, r.callOptions()...)
	}))
	add("open-microphone", "user [OPTIONS]", "Have a user listen to this radio, unnoticed", places(func(r *Request) (*client.Call, error) {
		return r.radio.OpenMicrophone(r.ctx, r.User, r.callOptions()...)
	}))
	add("rejoin", "call", "Return to a group call that was left", placesFrom(func(r *Request, left *client.Call) (*client.Call, error) {
		return r.radio.Rejoin(r.ctx, left.Info())
	}))
	add("answer", "[call]", "Answer a call that rings", inCall(func(r *Request, c *client.Call) error { return c.Answer(r.ctx) }))
	add("hangup", "[call]", "End, leave or decline a call", inCall(func(_ *Request, c *client.Call) error { c.Hangup(); return nil }))
	add("invite", "users [call]", "Add users to an ad hoc call", inCall(func(r *Request, c *client.Call) error { return c.Invite(r.ctx, r.Users...) }))
	add("remove", "users [call]", "Take users out of an ad hoc call", inCall(func(r *Request, c *client.Call) error { return c.Remove(r.ctx, r.Users...) }))
	add("participants", "[call]", "List who is in a group call, and report each change", ofCall(func(r *Request, l *line) (any, error) {
		return l.call.Participants(r.ctx)
	}))
	add("info", "[call]", "Describe a call, with its packet counts", ofCall(func(r *Request, l *line) (any, error) {
		return struct {
			CallState
			Stats     client.Stats
			Emergency client.EmergencyState
			Err       error
		}{r.panel.callState(l), l.call.Stats(), l.call.EmergencyState(), l.call.Err()}, nil
	}))

	add("hold", "on [call]", "Put a private call on hold, or take it back", inCall(func(r *Request, c *client.Call) error { return c.Hold(r.ctx, r.On) }))
	add("transfer", "target [call OPTIONS]", "Have the other user of a private call call someone else", inCall(func(r *Request, c *client.Call) error {
		return c.Transfer(r.ctx, r.Target, r.callOptions()...)
	}))
	add("consult", "target [call OPTIONS]", "Hold a private call, and call who is to take it over", placesFrom(func(r *Request, c *client.Call) (*client.Call, error) {
		return c.Consult(r.ctx, r.Target, r.callOptions()...)
	}))
	add("transfer-to", "call consultation", "Join the other users of two private calls", inCall(func(r *Request, c *client.Call) error {
		other, err := r.panel.find(r.Consultation)
		if err != nil {
			return err
		}
		return c.TransferTo(r.ctx, other.call)
	}))
	add("forward", "target [call to_alias]", "Send a call that rings on to someone else", inCall(func(r *Request, c *client.Call) error {
		return c.Forward(r.ctx, r.Target, r.callOptions()...)
	}))
	add("request-call-back", "user [urgency]", "Ask a user to call back: low, normal or high", does(func(r *Request) error {
		return r.radio.RequestCallBack(r.ctx, r.User, cmp.Or(client.Urgency(r.Urgency), client.NormalUrgency))
	}))
	add("cancel-call-back", "user", "Withdraw that request", does(func(r *Request) error { return r.radio.CancelCallBack(r.ctx, r.User) }))
	add("call-back", "user [OPTIONS]", "Make the call that a user has asked for", places(func(r *Request) (*client.Call, error) {
		return r.radio.CallBack(r.ctx, r.User, r.callOptions()...)
	}))
	add("request-call", "user [target silently affiliate resource_priority ring auto_answer force_answer]", "Have a user's radio call a target, or this user", does(func(r *Request) error {
		return r.radio.RequestCall(r.ctx, client.RemoteCall{
			User: r.User, Target: r.Target, Silently: r.Silently, Affiliate: r.Affiliate, Priority: r.ResourcePriority, Options: r.callOptions(),
		})
	}))

	inOrder("press", "[target call priority OPTIONS]", "Press the talk key, calling the target if need be; done when the floor is granted", press)
	inOrder("speak", "audio", "Send speech wherever the floor is held", speak)
	inOrder("release", "[target call now]", "Let go of the talk key, after the speech that waits or now", release)
	add("say", "[file audio target call priority OPTIONS]", "Take the floor, say a WAV file or audio, and release it", say)
	add("hear", "on", "Report what is heard, as speech events", does(func(r *Request) error { r.panel.hear(r.On); return nil }))
	add("mute", "on [call]", "Have the server stop sending a call's speech", inCall(func(r *Request, c *client.Call) error { return c.Mute(r.ctx, r.On) }))
	add("dequeue", "[users call]", "Take users, or everyone, out of the floor queue", inCall(func(r *Request, c *client.Call) error {
		return c.CancelQueued(r.ctx, r.Users...)
	}))

	add("upgrade", "level [call talk_first with_alert]", "Raise a call to emergency or imminent-peril", inCall(func(r *Request, c *client.Call) error {
		return c.Upgrade(r.ctx, client.Level(r.Level), r.callOptions()...)
	}))
	add("downgrade", "[call keep_alert with_alert]", "End a call's emergency or imminent peril", inCall(func(r *Request, c *client.Call) error {
		return c.Downgrade(r.ctx, r.callOptions()...)
	}))
	add("alert", "[group]", "Raise an emergency alert", does(func(r *Request) error { return r.radio.Alert(r.ctx, r.Group) }))
	add("cancel-alert", "[group user]", "Cancel one's own or a user's alert", does(func(r *Request) error {
		return r.radio.CancelAlert(r.ctx, r.Group, r.User)
	}))
	add("cancel-emergency", "group", "End a group's emergency", does(func(r *Request) error { return r.radio.CancelEmergency(r.ctx, r.Group) }))
	add("emergency-state", "group", "Show a group's emergency states", func(r *Request) (any, error) { return r.radio.EmergencyState(r.Group), nil })

	add("groups", "", "List the user's groups, with their members", func(r *Request) (any, error) { return r.radio.Groups(), nil })
	add("tune", "[groups]", "Listen to groups, or to all: affiliate, and stay in the calls of chat groups", does(tune))
	add("affiliate", "groups", "Join groups", does(func(r *Request) error { return r.radio.Affiliate(r.ctx, r.Groups...) }))
	add("deaffiliate", "groups", "Leave groups and their calls", does(func(r *Request) error { return r.radio.Deaffiliate(r.ctx, r.Groups...) }))
	add("change-affiliation", "[join leave]", "Join and leave groups in one request", does(func(r *Request) error {
		return r.radio.ChangeAffiliation(r.ctx, r.change())
	}))
	add("affiliations-of", "user", "List the groups of each radio of a user", func(r *Request) (any, error) { return r.radio.AffiliationsOf(r.ctx, r.User) })
	add("impose-affiliation", "user [join leave]", "Change another user's groups", does(func(r *Request) error {
		return r.radio.ImposeAffiliation(r.ctx, r.User, r.change())
	}))
	add("propose-affiliation", "user [join leave]", "Ask another user to change groups", does(func(r *Request) error {
		return r.radio.ProposeAffiliation(r.ctx, r.User, r.change())
	}))
	add("select-group", "group [user]", "Select a group, on this radio or on a user's", does(func(r *Request) error {
		if r.User != "" {
			return r.radio.SelectGroupOf(r.ctx, r.User, r.Group)
		}
		return r.radio.SelectGroup(r.ctx, r.Group)
	}))
	add("regroup", "[groups users group preconfigured]", "Patch groups together, or make a temporary group of users", func(r *Request) (any, error) {
		return r.radio.Regroup(r.ctx, client.Regroup{ID: r.Group, Preconfigured: r.Preconfigured, Groups: r.Groups, Users: r.Users})
	})
	add("remove-regroup", "group", "End a regroup", does(func(r *Request) error { return r.radio.RemoveRegroup(r.ctx, r.Group) }))
	add("watch", "group", "Report a group's status and each change, as group-status events", does(watch))
	add("unwatch", "group", "Stop reporting a group's status", does(unwatch))

	add("activate-alias", "aliases", "Have calls to functional aliases reach this user", does(func(r *Request) error { return r.radio.ActivateAlias(r.ctx, r.Aliases...) }))
	add("take-over-alias", "aliases", "Activate aliases, displacing a holder", does(func(r *Request) error { return r.radio.TakeOverAlias(r.ctx, r.Aliases...) }))
	add("deactivate-alias", "aliases", "Give aliases up", does(func(r *Request) error { return r.radio.DeactivateAlias(r.ctx, r.Aliases...) }))
	add("bind-alias", "alias groups", "Go by an alias in the calls of groups", does(func(r *Request) error { return r.radio.BindAlias(r.ctx, r.Alias, r.Groups...) }))
	add("unbind-alias", "alias groups", "Stop going by it", does(func(r *Request) error { return r.radio.UnbindAlias(r.ctx, r.Alias, r.Groups...) }))
	add("aliases-of", "user", "List a user's active aliases", func(r *Request) (any, error) { return r.radio.AliasesOf(r.ctx, r.User) })
	add("alias-holders", "alias", "List who has an alias active", func(r *Request) (any, error) { return r.radio.AliasHolders(r.ctx, r.Alias) })

	add("position", "latitude longitude [speed heading altitude accuracy]", "Tell the radio where it is", does(func(r *Request) error {
		return r.radio.SetPosition(r.ctx, r.Position)
	}))
	add("cell", "cell [neighbours tracking_area service_area mbsfn_area]", "Tell the radio which cell serves it", does(func(r *Request) error {
		r.radio.SetCell(client.Cell{ID: r.Cell, Neighbours: r.Neighbours, TrackingArea: r.TrackingArea, ServiceArea: r.ServiceArea, MBSFNArea: r.MBSFNArea})
		return nil
	}))
	add("sightings", "[user]", "List the latest positions of a user's radios, or of all", func(r *Request) (any, error) { return r.radio.Sightings(r.ctx, r.User) })
	add("locate", "user", "Ask a user's radios where they are", func(r *Request) (any, error) { return r.radio.Locate(r.ctx, r.User) })

	add("manual-answer", "on", "Have calls ring, or be answered at once", does(func(r *Request) error { return r.radio.SetManualAnswer(r.ctx, r.On) }))
	add("pre-establish", "count [codecs]", "Keep sessions ready for calls", func(r *Request) (any, error) {
		err := r.radio.SetPreEstablished(r.ctx, r.Count, r.Codecs...)
		return r.radio.PreEstablishedSessions(), err
	})
	add("off-network", "on", "Reach other radios directly, or go back to the server", does(func(r *Request) error {
		switch {
		case !r.panel.config.OwnsLink:
			return fmt.Errorf("%w: this radio cannot leave its server", client.ErrInvalid)
		case r.On:
			return r.radio.GoOffNetwork()
		}
		return r.radio.GoOnNetwork(r.ctx)
	}))
	add("network-changed", "", "Tell the radio that the way to its server may have changed", does(func(r *Request) error {
		r.radio.NetworkChanged()
		return nil
	}))
	add("bearer-suspending", "bearer on", "Pass on a modem's word that a multicast bearer is about to be suspended", does(func(r *Request) error {
		return r.radio.BearerSuspending(r.ctx, r.Bearer, r.On)
	}))
	add("discarded", "", "Count what has been dropped or rejected off the network", func(r *Request) (any, error) { return r.radio.Discarded(), nil })
	add("devices", "", "List the user's radios that are on the air", func(r *Request) (any, error) { return r.radio.Devices(r.ctx) })
	add("resolve", "target", "Spell a name as events do", func(r *Request) (any, error) { return r.radio.Resolve(r.Target) })

	add("state", "", "Show the groups, the calls and the alerts", func(r *Request) (any, error) { return r.panel.State(), nil })
	inOrder("wait", "[event seconds]", "Wait for the next event of a kind, or for a time", wait)
	inOrder("cancel", "request", "Abandon the command with that id", cancel)
	add("help", "", "List the commands", func(*Request) (any, error) { return Help(), nil })
}

// does is a command without a result.
func does(work func(*Request) error) action {
	return func(r *Request) (any, error) { return nil, work(r) }
}

// ofCall is a command about the call that the request names.
func ofCall(work func(*Request, *line) (any, error)) action {
	return func(r *Request) (any, error) {
		l, err := r.line()
		if err != nil {
			return nil, err
		}
		return work(r, l)
	}
}

// inCall is ofCall without a result.
func inCall(work func(*Request, *client.Call) error) action {
	return ofCall(func(r *Request, l *line) (any, error) { return nil, work(r, l.call) })
}

// places is a command whose result is a new call.
func places(work func(*Request) (*client.Call, error)) action {
	return func(r *Request) (any, error) {
		call, err := work(r)
		if err != nil {
			return nil, err
		}
		return r.panel.callState(r.panel.lineOf(call)), nil
	}
}

// placesFrom is places for a new call that comes of the one that the request names.
func placesFrom(work func(*Request, *client.Call) (*client.Call, error)) action {
	return ofCall(func(r *Request, l *line) (any, error) {
		return places(func(r *Request) (*client.Call, error) { return work(r, l.call) })(r)
	})
}

// finished is the rest of a command that begin has dealt with.
func finished(err error) action { return does(func(*Request) error { return err }) }

// Entry describes a command.
type Entry struct {
	Command          string
	Usage, Help      string
	Needed, Optional []string
}

// Help describes every command.
func Help() []Entry {
	entries := make([]Entry, len(commands))
	for i, c := range commands {
		entries[i] = Entry{Command: c.name, Usage: c.usage(), Help: c.help}
		entries[i].Needed, entries[i].Optional = c.parameters()
	}
	return entries
}

func (p *Panel) hear(on bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hearing = on
}

func wait(r *Request) action {
	if (r.Event == "") == (r.Seconds <= 0) {
		return finished(invalid("wait takes either an event or seconds above zero"))
	}
	events := r.radio.Events(r.ctx)
	return does(func(r *Request) error {
		var elapsed <-chan time.Time
		if r.Seconds > 0 {
			elapsed = time.After(duration(r.Seconds))
		}
		for {
			select {
			case <-elapsed:
				return nil
			case e, open := <-events:
				if !open {
					<-r.ctx.Done()
					return context.Cause(r.ctx)
				}
				if string(e.Kind) == r.Event {
					return nil
				}
			}
		}
	})
}

func cancel(r *Request) action {
	r.panel.mu.Lock()
	defer r.panel.mu.Unlock()
	other := r.panel.running[string(r.Request)]
	if other == nil {
		return finished(invalid("no command with that id is in progress"))
	}
	other.cancel()
	return finished(nil)
}

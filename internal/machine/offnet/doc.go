// Package offnet is call control between radios that have no server: the private
// call (TS 24.379 §11.2), the group call (§10.2), the broadcast (§10.3) and the
// emergency alert (§12.2). Their floor control is floor.Distributed.
//
// All four are pure state machines, for one goroutine. Each input takes the time
// and returns what to send and what happened. After every input the owner sets its
// one timer to Deadline, and calls Tick when it fires. The owner gives each machine
// the messages of its group or its peer alone, and never the radio's own. Session
// descriptions are opaque here; keys and codecs are the owner's to check.
//
// # Where it goes beyond the specification
//
// These additions use only messages that any peer must handle:
//
//   - The last repetition of a private call's request may wait for Timers.Grace.
//   - A change of a group call's type is dated at least a second after the one
//     before, and one between basic and any other type is not undone by an older one.
//     Otherwise a radio that has missed an emergency would end it for everyone.
//   - A user who calls with a priority, and finds a call of a lower one, upgrades it.
//   - An announcement of a call that loses a merge, or of a type that is out of
//     date, is answered like a probe.
//   - A radio that has left a group call because it was idle or too long, and not
//     by its user's wish, is brought in by a new call, or by signs of life in the old.
package offnet

// Package floor is floor control. On the network, TS 24.380 clause 6, that is the
// Participant in a radio and the Arbiter in the controlling function, which the
// rest of this page is about. Off it, clause 7, every radio has a Distributed.
//
// All are pure state machines, for one goroutine. Each input takes the time
// and returns what to send and what happened. After every input the owner sets
// its one timer to Deadline, and calls Tick when it fires. Every message that
// they return can be marshalled.
//
// # Which SSRC goes where
//
// The RTCP header of a floor message carries the mc_floor_ssrc that its
// receiver put in SDP (TS 24.380 §12.1.2.2): Member.FloorSSRC at the server and
// Session.FloorSSRC at the radio. Towards a peer that gave none, the sender uses
// its own: Arbiter.SSRC or Config.SSRC. Neither machine reads the header of what
// it receives; the leg that a message came on says whose it is.
//
// Speech carries the audio SSRC that the Arbiter assigns to each grant. It goes
// to the talker in Floor Granted and to the listeners in Floor Taken. It is the
// same in a repeated Floor Granted, and no other grant of the call has it.
//
// For an implicit request the audio SSRC is assigned at once, granted or not.
// The server puts Admission.SSRC in its answer as mc_ssrc, and the radio passes
// that on as Implicit.SSRC. It is the offer's a=ssrc, Member.OfferedSSRC, unless
// the call has used that.
//
// An older radio ignores the assignment, so the relay must admit speech by leg,
// never by SSRC, and listeners must play an SSRC that no Floor Taken named. An
// older server assigns none: Event.SSRC is then 0, and the radio picks its own.
// Throughout this package an SSRC of 0 means none.
//
// A radio can be granted the same SSRC twice: by a server that keeps one for
// each user, by a duplicated packet, or when every Floor Release was lost. Its
// SRTP sender must then carry on from the last packet index, never start again.
//
// # Where it goes beyond the specification
//
// The state diagrams leave the two ends at odds after some losses and
// crossings. These additions bring them together again, using only messages
// that any peer must handle:
//
//   - A Participant gives back a grant or a place in the queue that it does not
//     want, checks on a queued request every few seconds, and puts off a press
//     until its last release is over.
//   - A Participant whose request can still succeed keeps waiting when Floor
//     Taken crosses it.
//   - The Arbiter answers a queue position request in every state, revokes
//     speech without permission in every state, and overlooks the packets that
//     trail a burst.
//   - In ambient listening the radio that is listened to takes a grant that it
//     did not ask for, which the Arbiter repeats until it is acknowledged or
//     speech comes. T1 does not run, so silence does not end the grant.
package floor

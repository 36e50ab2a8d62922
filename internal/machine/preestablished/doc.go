// Package preestablished is call setup control over a pre-established session
// (TS 24.380 §9.1): the Client in a radio, and the Server in the participating
// function. There is one of each for every pre-established session.
//
// Both are pure state machines, for one goroutine. Each input takes the time
// and returns what to send and what happened. After every input to a Server the
// owner sets its timer to Deadline, and calls Tick when it fires; a Client has
// no timer. Every message that they return can be marshalled.
//
// # Where it goes beyond the specification
//
// An Acknowledge does not say what it answers, and the state diagrams take every
// Connect and Disconnect to be about the call in hand. These additions bring the
// two ends to agree, with no new message or field, provided that a round trip
// takes under a second and that some repeat of each message gets through:
//
//   - The Client tells calls apart by their session identity. A Disconnect of an
//     earlier call leaves its own alone. A Connect of another call shows that it
//     has missed a Disconnect, and is offered in place of the old call.
//   - The Client stays silent about a message that may be a straggler: a Connect
//     in the second after its call ended or another began, or the Disconnect of
//     an earlier call in the second after one began. If it was meant, it is
//     repeated.
//   - A refused Connect gets the same answer when it is repeated. The Connect of
//     a placed call that is no longer wanted is refused.
//   - The Connect or Disconnect of a placed call may overtake the 2xx to its
//     REFER. The Client keeps any Connect until its REFER has a response. An
//     incoming call wins over a REFER that crosses it: the Server refuses the
//     REFER, and the Client then offers the call.
//   - The Server doubts an Acknowledge while one for an earlier message may be
//     on its way. It acts on an acceptance, overlooks a refusal, and in both
//     cases repeats its message until an answer comes that is beyond doubt.
//   - The Server sends Disconnect whenever a call ends that the Client may still
//     take to be up, also when C55 has run out. It takes a REFER or an answered
//     re-INVITE in 'G: Call releasing' as the Acknowledge.
package preestablished

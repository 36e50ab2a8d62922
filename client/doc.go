// Package client is an MCPTT radio: one user on one device.
//
//	radio, err := client.Dial(ctx, "https://mcptt.example.org", client.Password("alice", password))
//	defer radio.Close()
//	call, err := radio.Call(ctx, "bob") // a user or a group
//	talk, err := call.Talk(ctx)         // returns once the floor is granted
//	io.Copy(talk, microphone)
//	talk.Close() // sends the last frame, then releases the floor
//
// and at the other end:
//
//	call, err := radio.Accept(ctx)
//	io.Copy(speaker, call) // until the call ends
//
// Speech is 16-bit mono PCM at [SampleRate], little-endian as bytes. It is
// encrypted end to end unless [CallInfo].Encrypted says otherwise.
//
// Users and groups are named by their URIs. Wherever one is passed in, a bare
// name stands for sip:NAME@DOMAIN.
//
// All methods are safe for concurrent use. A context bounds only the method that
// it is given to, unless the method says otherwise. [Radio.Events] reports all
// that happens, for a display.
package client

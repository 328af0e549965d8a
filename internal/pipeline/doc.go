// Package pipeline is the one path from a message in to the messages out. Every
// host runs it; none has copy logic of its own.
//
// # Duplicates
//
// A redelivered message forks its chain. Both forks are correct alone, so this costs only requests. To keep a fork
// from repeating every later poll or listing page, each process remembers the furthest follow-up that it has stored
// for a chain, and stores none that is no further. A fork therefore ends at the first process that has seen its twin.
// Across many processes, a fork of a range can repeat that range and those split off it, once.
package pipeline

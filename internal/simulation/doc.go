// Package simulation holds only tests. They run the real pipeline on an
// in-memory store and queue under a virtual clock, with workers as coroutines
// that give way at every storage and queue call. One seed decides the rule, what
// its users do, every fault and every interleaving, so a failure can be replayed:
//
//	go test -run TestSimulation ./internal/simulation -seed 1234
//
// Seeds above 1,000,000,000 lose events, and have their rule follow the change feed.
// Those above 2,000,000,000 have a state store, and every other one of them a feed.
// Those above 3,000,000,000 have a history, and those above 4,000,000,000 computed names, scans or promotions.
// It has no S3 or web sources.
//
// A run has three phases. Users and faults act together; then both stop and the
// queue must drain; then one backfill must fix whatever the guarantees excuse.
package simulation

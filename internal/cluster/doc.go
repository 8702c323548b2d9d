// Package cluster decides what an apply does. It reads a cluster directory
// into a Config, compares that with the ledger's State and with what was
// observed in storage to make a Plan, and works out the revision that follows.
//
// It does no I/O: package ledger stores these values, and package reconcile
// carries plans out.
package cluster

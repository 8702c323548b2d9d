// Package job holds what a job is, apart from where it runs: its id, its
// spec, what fits where, and the record that users read.
//
// The package is pure. Placement is in package scheduler, and the choice of a
// peer in package federation.
package job

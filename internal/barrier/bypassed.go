//go:build nobarrier

package barrier

// bypassed makes a step fire each time that it is asked for. The fault campaign
// builds such a binary to show that its checker can fail.
const bypassed = true

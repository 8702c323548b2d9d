//go:build !nobarrier

package barrier

const bypassed = false

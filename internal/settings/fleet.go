package settings

import "time"

// Fleet are the settings of host rollouts.
type Fleet struct {
	Trust        string        `flag:"trust" for:"worker,api" usage:"take only manifests signed by the release keys in the trust.json 'FILE'"`
	ManifestURL  string        `flag:"manifest-url" for:"api" usage:"publish each new signed manifest at 'URL': https, a bucket's object or a file"`
	ManifestPoll time.Duration `flag:"manifest-poll" for:"api" default:"30s" usage:"look at that URL every 'TIME'"`
}

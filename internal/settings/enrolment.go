package settings

import "time"

// Enrolment are the settings of the enrolment of hosts.
type Enrolment struct {
	HostCertLifetime time.Duration `flag:"host-cert-lifetime" for:"api" default:"30d" usage:"let a host's certificate last 'TIME'; its agent renews it halfway"`
}

package settings

// Enrolment are the settings of the enrolment of hosts.
type Enrolment struct{}

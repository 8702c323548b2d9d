package workers

var jobsCapability = capability{}

package workers

var enrolmentCapability = capability{}

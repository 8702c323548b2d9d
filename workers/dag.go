package workers

var dagCapability = capability{}

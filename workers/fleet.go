package workers

var fleetCapability = capability{}

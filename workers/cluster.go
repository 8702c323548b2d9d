package workers

var clusterCapability = capability{}

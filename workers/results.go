package workers

var resultsCapability = capability{}

package workers

var commandsCapability = capability{}

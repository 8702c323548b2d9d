// Command kedge is the control plane, and the command line that drives it.
package main

import (
	"os"

	"github.com/kedgeworks/kedge/internal/embedded"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/starter/cli"
	"github.com/kedgeworks/kedge/workers"
)

func main() {
	os.Exit(cli.Main(&stack.Host{
		StartNATS: embedded.StartNATS, StartTemporal: embedded.StartTemporal,
		StartRoles: workers.Start, Declare: workers.Declare, Examine: workers.Examine,
	}, os.Args[1:], os.Stdout, os.Stderr))
}

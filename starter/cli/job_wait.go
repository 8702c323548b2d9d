package cli

func init() {
	register(command{
		name: "job wait", args: "JOB", summary: "wait for a job to end", connects: true,
		about:   "It exits 0 only if the job succeeded, and 3 if a task is in doubt.",
		example: "kedge job wait train",
		run:     runJobWait,
	})
}

func runJobWait(in *invocation) error {
	link, run, err := in.findJob()
	if err != nil {
		return err
	}
	status, err := in.followJob(link, run, nil)
	if err != nil {
		return err
	}
	in.report(status, func() { in.say("%s", status.Status) })
	return in.concludeJob(status)
}

package cli

const crossReferencesHold = "CROSS_REF_OK"

func init() {
	register(command{
		name: "dag validate", args: "[DIR]", summary: "check a workspace's files, and report every problem",
		about:   "It prints " + crossReferencesHold + " if the infra can be run.",
		example: "kedge dag validate examples/workspace",
		flags:   workspaceFlags(),
		run:     runDAGValidate,
	})
}

func runDAGValidate(in *invocation) error {
	loaded, err := in.loadWorkspace(in.workspaceDir(), in.flags.String("infra"))
	if err != nil {
		return err
	}
	shape := &loaded.Graph.Shape
	in.report(struct {
		Result   string `json:"result"`
		Infra    string `json:"infra"`
		Formulas int    `json:"formula_count"`
		Tasks    int    `json:"task_count"`
	}{crossReferencesHold, loaded.Infra, len(shape.Formulas), len(shape.Tasks)}, func() { in.say(crossReferencesHold) })
	return nil
}

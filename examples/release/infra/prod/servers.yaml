# yaml-language-server: $schema=../../../../schemas/json/servers.schema.json
#
# One release across everything. Each effect writes a line to $JOURNAL, so that
# anyone can count how often it fired. ../../demo.sh sets the stage and runs it.
formulas:
  - id: config
    nodes:
      - id: apply
        cluster_apply: cluster
      - id: announce
        depends_on: [apply]
        when: result("apply").changed
        env_from: {REVISION: result("apply").revision}
        run: echo "announce revision $REVISION" >>"$JOURNAL"

  - id: fleet
    nodes:
      - id: roll
        rollout: {fleet: fleet.resolved.json, channel: live}

  - id: checks
    nodes:
      - id: evaluate
        job: # only the peer has these, so the job is handed to it
          gpu: H100x8
          command: echo "evaluate on devices $CUDA_VISIBLE_DEVICES" >>"$JOURNAL"
      - id: evidence
        depends_on: [evaluate]
        env_from: {CLUSTER: result("evaluate").cluster}
        run: ./scripts/evidence.sh
        output: jsonl

  - id: undo
    nodes:
      - id: rollback
        cluster_apply: {config: cluster, rollback: previous}

#!/bin/sh
# Two whole clusters on this machine. Only west advertises GPUs, so a job that
# east is given runs there. No real GPU is needed.
. "$(dirname "$0")/../stage.sh"

export KEDGE_DATA_DIR="$work/east"

heading "Start east, which has no GPU, and west, which advertises eight, and pair them"
start_dev east
start_dev west --pool gpu --gpu H100x8
kedge peer card >east.card 2>/dev/null
kedge peer card --data-dir west >west.card 2>/dev/null
show kedge peer add east east.card --allow-submitter ops --data-dir west
show kedge peer add west west.card --address "$(field api <west/endpoints.json)"

heading "Give east a job that needs them"
cat >train <<'END'
#!/bin/sh
echo "training on devices $CUDA_VISIBLE_DEVICES" >&2
echo '{"epochs": 3, "loss": 0.042}'
END
chmod +x train
show kedge job run --name train --gpu H100x8 --output json -- "$work/train"
show kedge peer list
show kedge job describe train
show kedge job logs train
show kedge result get "$(kedge job describe train --json | field result)"

heading "As west sees it"
show kedge job list --data-dir west

#!/usr/bin/env bash
# Run the smoke study on a private one-node Slurm, on loopback, and compare it with a local run.
# The study file is edited while the first jobs wait, and they must still follow what was submitted.
# Needs root and Debian's slurmctld, slurmd, slurm-client and munge. Not part of `make test`.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
chmod 755 "$work"
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$work"' EXIT

python3 -m venv "$work/venv"
"$work/venv/bin/pip" install --quiet --constraint "$root/requirements.txt" "$root[slurm]"
export PATH="$work/venv/bin:$PATH" SLURM_CONF="$work/slurm.conf"

mkdir "$work/state" "$work/spool" "$work/bin"
# The executor plugin drops SLURM_CONF from its jobs, whose srun must still find this cluster.
printf '#!/bin/sh\nSLURM_CONF=%s exec %s "$@"\n' "$SLURM_CONF" "$(command -v srun)" >"$work/bin/srun"
chmod +x "$work/bin/srun"
PATH="$work/bin:$PATH"
cat >"$SLURM_CONF" <<EOF
ClusterName=trial
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=trial Nodes=node Default=YES State=DOWN
EOF
mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
  --pid-file "$work/munge.pid" --seed-file "$work/munge.seed" 2>"$work/munged.log" &
sleep 1
slurmctld -D 2>"$work/slurmctld.log" &
slurmd -D -N node 2>"$work/slurmd.log" &
for _ in $(seq 30); do
  [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ] && break
  sleep 1
done
[ "$(sinfo --noheader --format %t)" = idle ] || { tail "$work"/*.log; exit 1; }

for place in local cluster; do
  markov-poisoning init "$work/$place"
  cp "$root/config/smoke.yaml" "$work/$place/config/config.yaml"
done
(cd "$work/local" && snakemake --cores 2 --quiet all)
# This Slurm has no accounting database, so jobs are watched with squeue.
(cd "$work/cluster" && snakemake --profile profiles/slurm --slurm-status-command squeue \
  --slurm-no-account --slurm-init-seconds-before-status-checks 2) &
submitter=$!
# The partition is down, so jobs queue but do not start.
until [ -n "$(squeue --noheader --states pending)" ]; do
  kill -0 "$submitter"
  sleep 1
done
sed -i 's/alpha: 0.2/alpha: 0.3/; s/^seed: 1/seed: not a number/' "$work/cluster/config/config.yaml"
scontrol update PartitionName=trial State=UP
wait "$submitter"

python - "$work" <<'EOF'
import sys
import pandas as pd

local, cluster = (pd.read_parquet(f"{sys.argv[1]}/{place}/results/smoke/estimates.parquet") for place in ("local", "cluster"))
pd.testing.assert_frame_equal(local, cluster, check_exact=True)
solved = {open(f"{sys.argv[1]}/{place}/results/smoke/probes.csv").read() for place in ("local", "cluster")}
assert len(solved) == 1
print(f"Slurm gave the same {len(cluster)} estimates as the local run, and the same probes.")
EOF
jobs=$(squeue --noheader --states completed | wc -l)
batches=$(find "$work/cluster/results/smoke/batches" -name '*.parquet' | wc -l)
echo "Slurm completed $jobs jobs, for $batches batches."
# Each batch is one job, and only a few other rules are submitted.
[ "$jobs" -lt $((2 * batches)) ]

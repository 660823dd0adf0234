#!/usr/bin/env bash
# Runs a study inside one SLURM allocation of several nodes, for sites that prefer one large job
# to many small ones. Submit it with uqflow's Python environment active, from a folder that all
# nodes share. Its arguments are those of `uqflow run`; submit it again to resume.
#
#   sbatch --nodes=8 allocation.sbatch study.toml
#
# Workers reach the scheduler by the first node's name, or at $UQFLOW_HOST if that is set.
#
#SBATCH --job-name=uqflow
#SBATCH --time=04:00:00
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --output=uqflow-%j.log
set -euo pipefail

private=$(mktemp -d "$PWD/.uqflow-keys-XXXXXX")    # only its owner can read it
started=()
trap 'kill "${started[@]}" 2>/dev/null || true; wait; rm -rf "$private"' EXIT

cert=$private/cert.pem key=$private/key.pem
python - "$cert" "$key" <<'PYTHON'
import pathlib, sys
from distributed import Security

security = Security.temporary()
pathlib.Path(sys.argv[1]).write_text(security.tls_ca_file)
pathlib.Path(sys.argv[2]).write_text(security.tls_worker_key)
PYTHON
tls=(--tls-cert "$cert" --tls-key "$key")

DASK_LOGGING__DISTRIBUTED=error python -m distributed.cli.dask_scheduler \
    --host "${UQFLOW_HOST:-$(hostname)}" --port 0 --protocol tls --tls-ca-file "$cert" "${tls[@]}" \
    --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file "$private/scheduler.json" &
started+=($!)
until address=$(grep -so 'tls://[^"]*' "$private/scheduler.json"); do
    kill -0 "${started[0]}"    # the script ends here if the scheduler could not start
    sleep 0.5
done

# Workers take no run that would end in the allocation's last minute.
end=$(date +%s --date="$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%e)")
export UQFLOW_DEADLINE=$((end - 60))

# One worker for each CPU. A model with `cores = 4` then gets one run for every four of them.
srun --cpus-per-task="$SLURM_CPUS_ON_NODE" bash -c \
    'exec python -P -m uqflow.cluster.worker --name "$SLURMD_NODENAME" "$@"' worker \
    "$address" --workers "$SLURM_CPUS_ON_NODE" --tls-ca-file "$cert" "${tls[@]}" &
started+=($!)

uqflow run "$@" --scheduler "$address" --tls-ca "$cert" "${tls[@]}"

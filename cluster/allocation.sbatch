#!/usr/bin/env bash
# Runs a study inside one SLURM allocation of several nodes, for sites that prefer one large job
# to many small ones. Submit it with uqflow's Python environment active, from a folder that all
# nodes share. Its arguments are those of `uqflow run`; submit it again to resume.
#
#   sbatch --nodes=8 allocation.sbatch study.toml
#
# Workers reach the scheduler by the first node's name, or at $UQFLOW_HOST if that is set.
# UQFLOW_DASHBOARD=8787 serves the dashboard at that port of the first node's loopback.
#
#SBATCH --job-name=uqflow
#SBATCH --time=04:00:00
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
# The study goes on when a node other than the first is lost.
#SBATCH --no-kill
#SBATCH --output=uqflow-%j.log
set -euo pipefail

say() { echo "$(date '+%F %T') $*" >&2; }
fail() { say "$*"; exit 2; }
lives() { kill -0 "$1" 2>/dev/null; }

# The job's end in seconds since 1970, whatever the user's settings for squeue are.
end_of_job() {
    local pause end
    unset "${!SQUEUE_@}"
    for pause in 0 2 8; do
        sleep $pause
        end=$(SLURM_TIME_FORMAT=%s timeout 20 squeue -h -j "$SLURM_JOB_ID" -o %e) && break
    done
    [[ $end =~ ^[0-9]+$ ]] && echo "$end"
}

wait_briefly() {
    local deadline=$((SECONDS + 10))
    while lives "$1" && ((SECONDS < deadline)); do sleep 0.1; done
}

# Workers leave with their scheduler. A signal to srun would kill them, and be logged as an error.
clean_up() {
    local pid
    for pid in $driver $scheduler; do kill "$pid" 2>/dev/null && wait_briefly "$pid"; done
    wait_briefly "$workers"
    kill "$workers" 2>/dev/null || true
    rm -rf "$private"
}

private=$(mktemp -d "$PWD/.uqflow-keys-XXXXXX")    # only its owner can read it
driver='' scheduler='' workers=''
trap clean_up EXIT

cert=$private/cert.pem key=$private/key.pem
python - "$cert" "$key" <<'PYTHON'
import pathlib, sys
from distributed import Security

security = Security.temporary()
pathlib.Path(sys.argv[1]).write_text(security.tls_ca_file)
pathlib.Path(sys.argv[2]).write_text(security.tls_worker_key)
PYTHON
tls=(--tls-cert "$cert" --tls-key "$key")

dashboard=(--no-dashboard --dashboard-address 127.0.0.1:0)
if [[ -n ${UQFLOW_DASHBOARD:-} ]]; then
    python -c 'import bokeh' 2>/dev/null || fail "the dashboard needs Bokeh: pip install bokeh"
    dashboard=(--dashboard --dashboard-address "127.0.0.1:$UQFLOW_DASHBOARD")
    say "Dashboard: http://127.0.0.1:$UQFLOW_DASHBOARD/status (on $(hostname))"
fi

# With a limit on a worker's silence, the scheduler would drop them all after a suspension.
# Dask's other pages would let anyone on this node act as the user.
DASK_LOGGING__DISTRIBUTED=error DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL=None \
    DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES='["distributed.http.scheduler.info", "distributed.http.statics"]' \
    python -m distributed.cli.dask_scheduler \
    --host "${UQFLOW_HOST:-$(hostname)}" --port 0 --protocol tls --tls-ca-file "$cert" "${tls[@]}" \
    "${dashboard[@]}" --scheduler-file "$private/scheduler.json" &
scheduler=$!
looks=0
until address=$(grep -so 'tls://[^"]*' "$private/scheduler.json"); do
    lives $scheduler || fail "the Dask scheduler could not start; its reason is above"
    ((++looks < 600)) || fail "the Dask scheduler has not started within 5 minutes"
    sleep 0.5
done

# Workers start no run that would end in the allocation's last minute.
unset UQFLOW_DEADLINE
if end=$(end_of_job); then
    export UQFLOW_DEADLINE=$((end - 60))
else
    say "squeue gives no end for this job, so its last runs may be cut short"
fi

# One worker for each CPU. A model with `cores = 4` then gets one run for every four of them.
# The step overlaps with others, which leaves its CPUs to a solver's own srun.
start_workers() {
    SLURM_OVERLAP=1 srun --ntasks="$SLURM_JOB_NUM_NODES" --ntasks-per-node=1 --whole --mpi=none \
        --cpu-bind=none --export=ALL --no-kill --kill-on-bad-exit=0 --wait=0 bash -c '
        exec python -P -m uqflow.cluster.worker "$@" \
            --name "$SLURMD_NODENAME-$SLURM_STEP_ID" --workers "$SLURM_CPUS_ON_NODE"' \
        worker "$address" --tls-ca-file "$cert" "${tls[@]}" &
    workers=$!
}

start_workers
uqflow run "$@" --scheduler "$address" --tls-ca "$cert" "${tls[@]}" &
driver=$!

pauses=(2 10 30)    # a busy SLURM can fail an srun
while lives $driver; do
    if ! lives $workers; then
        ((${#pauses[@]})) || fail "the workers' srun keeps ending; submit again to resume"
        say "the workers' srun has ended; starting it again in ${pauses[0]} s"
        sleep "${pauses[0]}"
        pauses=("${pauses[@]:1}")
        start_workers
    fi
    sleep 0.5
done
wait $driver

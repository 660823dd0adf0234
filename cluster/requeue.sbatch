#!/usr/bin/env bash
# Runs a study in a SLURM job that requeues itself at its wall time, until the study is done.
# Submit it with uqflow on PATH. Its arguments are those of `uqflow run`:
#
#   sbatch requeue.sbatch study.toml --cluster slurm.toml     # workers in jobs of their own
#   sbatch --cpus-per-task=32 requeue.sbatch study.toml       # workers in this job
#
#SBATCH --job-name=uqflow
#SBATCH --time=04:00:00
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --output=uqflow-%j.log
#SBATCH --open-mode=append
# --requeue alone does nothing at the time limit. This script does it, when USR1 warns it.
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
set -u

# A run that is longer than this job would otherwise be tried for ever.
max_restarts=${UQFLOW_MAX_RESTARTS:-50}

# Workers in this job take no run that would end after the warning.
end=$(date +%s --date="$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%e)")
start=$(date +%s)
if ((end - start > 360)); then export UQFLOW_DEADLINE=$((end - 180)); fi

# The shell acts on a signal only while it waits, so the study runs in the background.
uqflow run "$@" &
driver=$!
out_of_time=false
trap 'out_of_time=true; kill -TERM $driver' USR1
trap : TERM    # SLURM has signalled the driver too; stay until it has saved its runs

while kill -0 $driver 2>/dev/null; do wait $driver; done
wait $driver
status=$?

if $out_of_time && ((status == 143)); then
    if ((${SLURM_RESTART_COUNT:-0} < max_restarts)); then
        echo "$(date '+%F %T') near the time limit; requeueing job $SLURM_JOB_ID"
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "$(date '+%F %T') not done after $max_restarts restarts; submit again to resume"
    fi
fi
exit $status

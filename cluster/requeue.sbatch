#!/usr/bin/env bash
# Runs a study in a SLURM job that requeues itself at the wall time limit, until the study is done.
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

say() { echo "$(date '+%F %T') $*" >&2; }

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

# A run that is longer than this job would otherwise be tried for ever.
max_restarts=${UQFLOW_MAX_RESTARTS:-50}

# Workers in this job start no run that would end after the warning.
unset UQFLOW_DEADLINE
if ! end=$(end_of_job); then
    say "squeue gives no end for this job, so its last runs may be cut short"
elif ((end - $(date +%s) > 360)); then
    export UQFLOW_DEADLINE=$((end - 180))
fi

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
        say "near the time limit; requeueing job $SLURM_JOB_ID"
        for pause in 0 2 8 15; do
            sleep $pause
            timeout 20 scontrol requeue "$SLURM_JOB_ID" && exit $status
        done
        say "SLURM did not requeue the job; submit it again to resume"
    else
        say "not done after $max_restarts restarts; submit again to resume"
    fi
fi
exit $status

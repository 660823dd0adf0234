#!/usr/bin/env bash
# A SLURM cluster of one node, on loopback, for tests. It needs root and Debian's packages
# slurmctld, slurmd, slurm-client and munge, and touches nothing outside FOLDER. munged wants
# every folder above its socket open to all (mode 755), as a new one under /tmp is.
#
#   cluster/one-node-slurm.sh start FOLDER
#   export SLURM_CONF=FOLDER/slurm.conf
#   cluster/one-node-slurm.sh stop FOLDER
set -euo pipefail

if [[ $# -ne 2 || ! $1 =~ ^(start|stop)$ ]]; then
    echo "usage: $0 start|stop FOLDER" >&2
    exit 2
fi
folder=$(realpath -m "$2")
export SLURM_CONF=$folder/slurm.conf
PATH=$PATH:/usr/sbin

free_ports() {
    python3 -c '
import socket
listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(listener.getsockname()[1] for listener in listeners))'
}

# Succeeds as soon as the command does, and fails after $1 seconds.
within() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.2
    done
}

node_is_idle() { [[ $(sinfo --noheader --partition=debug --format=%t 2>/dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader 2>/dev/null) ]]; }
# Only a process that was started with this folder counts, whatever an old pid file says.
is_ours() { grep -qsaF -- "$folder" "/proc/$1/cmdline"; }
has_ended() { ! is_ours "$1"; }

start() {
    for program in munged slurmctld slurmd sbatch; do
        if ! command -v $program >/dev/null; then
            echo "$program is missing: apt-get install slurmctld slurmd slurm-client munge" >&2
            exit 1
        fi
    done
    if [[ -f $folder/slurmctld.pid ]] && is_ours "$(<"$folder/slurmctld.pid")"; then
        echo "SLURM is already running in $folder" >&2
        exit 1
    fi
    mkdir -p "$folder"/{state,spool}
    (umask 077 && head -c 1024 /dev/urandom >"$folder/munge.key")
    local host controller_port node_port
    host=$(hostname -s)
    read -r controller_port node_port < <(free_ports)

    # The node claims 8 CPUs whatever it has, so that several jobs run at once.
    cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$folder/munge.socket,cred_expire=10
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
KillWait=10
NodeName=$host NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=debug Nodes=$host Default=YES MaxTime=60 State=UP
CONF

    munged --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
        --pid-file="$folder/munged.pid" --log-file="$folder/munged.log" \
        --seed-file="$folder/munge.seed"
    slurmctld -c -f "$SLURM_CONF"
    slurmd -f "$SLURM_CONF"
    if ! within 60 node_is_idle; then
        echo "SLURM did not come up within 60 s:" >&2
        tail "$folder"/slurm*.log >&2
        stop
        exit 1
    fi
    echo "export SLURM_CONF=$SLURM_CONF"
}

stop() {
    if [[ -f $folder/slurmctld.pid ]] && is_ours "$(<"$folder/slurmctld.pid")"; then
        scancel --partition=debug || true
        within 30 queue_is_empty || true
    fi
    for daemon in slurmd slurmctld munged; do
        [[ -f $folder/$daemon.pid ]] || continue
        pid=$(<"$folder/$daemon.pid")
        is_ours "$pid" || continue
        kill "$pid"
        within 10 has_ended "$pid" || kill -KILL "$pid"
    done
}

"$1"

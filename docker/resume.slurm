#!/bin/bash
# A Slurm job that goes on after its time limit, as often as it needs to:
#
#   sbatch --ntasks=8 --time=04:00:00 resume.slurm python script.py [ARGUMENT ...]
#
# The script must give restart= to its TransientProblem, and to minimize if it calls that.
# Activate its environment before sbatch. These variables may be set there too:
#
#   GRACE           seconds for the ranks to save (240): more than a time step, less than --signal's
#   MAX_REQUEUES    so that a run which gains nothing ends (20)
#   SLURM_MPI_TYPE  pmi2 for MPICH (the default here), pmix for Open MPI
#
#SBATCH --job-name=adjointfem
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

set -u
grace=${GRACE:-240}
max_requeues=${MAX_REQUEUES:-20}
requeues=${SLURM_RESTART_COUNT:-0}
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2} OMP_NUM_THREADS=${OMP_NUM_THREADS:-1} PYTHONUNBUFFERED=1

say() {
    printf 'resume.slurm: %s\n' "$*" >&2
}

if [[ $# -eq 0 || -z ${SLURM_JOB_ID:-} ]]; then
    say "usage: sbatch [OPTION ...] resume.slurm python script.py [ARGUMENT ...]"
    exit 2
fi
if ! [[ $grace =~ ^(0|[1-9][0-9]*)$ && $max_requeues =~ ^(0|[1-9][0-9]*)$ ]]; then
    say "GRACE and MAX_REQUEUES must be whole numbers, not '$grace' and '$max_requeues'."
    exit 2
fi

# In the background, because the shell hears of a signal only in `wait`.
is_time_up=false
trap 'is_time_up=true' USR1
srun --kill-on-bad-exit "$@" &
step=$!
wait "$step"
status=$?
if ! $is_time_up; then
    exit "$status" # finished, or a real error
fi
trap '' USR1

say "the time is nearly up, so the ranks are told to save."
# Through Slurm: srun itself answers SIGTERM by killing them at once.
scancel --signal=TERM "$SLURM_JOB_ID"
deadline=$((SECONDS + grace))
while kill -0 "$step" 2>/dev/null && ((SECONDS < deadline)); do
    sleep 0.2
done
if kill "$step" 2>/dev/null; then
    say "they took more than $grace s, so the last checkpoint will serve."
fi
if wait "$step"; then
    exit 0 # finished after all
fi

# If that was a real error, it comes again in the next run, before the warning does.
if ((requeues >= max_requeues)); then
    say "not finished after $requeues requeues. Submit it again to go on, or raise MAX_REQUEUES."
    exit 1
fi
say "requeue $((requeues + 1)) of at most $max_requeues."
scontrol requeue "$SLURM_JOB_ID" || {
    say "Slurm refuses to requeue this job. Submit it again to go on."
    exit 1
}

#!/bin/bash
# A Slurm job that goes back into the queue until its run is finished.
#
#     sbatch [--nodes=N --time=T ...] scripts/job.slurm CASE FOLDER [OPTION...]
#
# The options go to `keelflow run`. To end the chain, create FOLDER/STOP or use scancel.
# KEELFLOW names the program, LAUNCHER what starts it, and MARGIN the seconds left unused before the time limit.
#
#SBATCH --job-name=keelflow
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# Load your cluster's modules here.

case=${1:?give a case and an output folder}
folder=${2:?give a case and an output folder}
read -ra launcher <<<"${LAUNCHER:-srun --mpi=pmix --kill-on-bad-exit}"
# Since Slurm 22.05, srun does not inherit this.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

walltime=()
if limit=$(date -d "$(squeue -h -j "$SLURM_JOB_ID" -o %e)" +%s 2>/dev/null) && ((limit > $(date +%s))); then
    seconds=$((limit - $(date +%s) - ${MARGIN:-60}))
    walltime=(--walltime $((seconds > 0 ? seconds : 0)))
fi

# A run that fails ends the script, and so the chain.
"${launcher[@]}" "${KEELFLOW:-keelflow}" run "$case" --out "$folder" --resume "${walltime[@]}" "${@:3}"

if grep -qE '"stopped_by": "(walltime|signal)"' "$folder/summary.json"; then
    # A requeued job keeps its options. Where that is not allowed, a new job is like this one.
    scontrol requeue "$SLURM_JOB_ID" || sbatch --nodes="$SLURM_JOB_NUM_NODES" --ntasks="${SLURM_NTASKS:-1}" \
        --cpus-per-task="$SRUN_CPUS_PER_TASK" --partition="$SLURM_JOB_PARTITION" \
        --time="$(squeue -h -j "$SLURM_JOB_ID" -o %l)" ${SLURM_JOB_ACCOUNT:+--account="$SLURM_JOB_ACCOUNT"} "$0" "$@"
fi

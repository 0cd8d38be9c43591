#!/bin/bash
# A Slurm job that goes back into the queue until its run is finished.
#
#     sbatch [--nodes=N --time=T ...] scripts/job.slurm CASE FOLDER [OPTION...]
#
# The options go to `keelflow run`. To end the chain, create FOLDER/STOP or use scancel.
# In a job array, %a in any argument stands for the task's index.
# KEELFLOW names the program, LAUNCHER what starts it, and MARGIN the seconds left unused before the time limit.
#
#SBATCH --job-name=keelflow
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# Load your cluster's modules here.

job=$SLURM_JOB_ID
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    # The plain id of an array's last task also names the whole array.
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    set -- "${@//%a/$SLURM_ARRAY_TASK_ID}"
fi
case=${1:?give a case and an output folder}
folder=${2:?give a case and an output folder}
read -ra launcher <<<"${LAUNCHER:-srun --mpi=pmix --kill-on-bad-exit}"
# Since Slurm 22.05, srun does not inherit this.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

# Prints one of squeue's fields for this job.
field() {
    env -u SLURM_TIME_FORMAT squeue -h -j "$job" -o "$1"
}

# Submits a job like this one, with only those options that it has.
submit_again() {
    local option options=() all=(
        --job-name="${SLURM_JOB_NAME:-}" --account="${SLURM_JOB_ACCOUNT:-}" --partition="${SLURM_JOB_PARTITION:-}"
        --qos="${SLURM_JOB_QOS:-}" --reservation="${SLURM_JOB_RESERVATION:-}" --array="${SLURM_ARRAY_TASK_ID:-}"
        --nodes="${SLURM_JOB_NUM_NODES:-}" --ntasks="${SLURM_NTASKS:-}" --ntasks-per-node="${SLURM_NTASKS_PER_NODE:-}"
        --cpus-per-task="${SLURM_CPUS_PER_TASK:-}" --mem="${SLURM_MEM_PER_NODE:-}"
        --mem-per-cpu="${SLURM_MEM_PER_CPU:-}"
    )
    all+=(--time="$(field %l)")
    all+=(--constraint="$(field %f)")
    for option in "${all[@]}"; do
        [[ $option == *= || $option == *"=(null)" ]] || options+=("$option")
    done
    [[ $(field %h) != NO ]] || options+=(--exclusive)
    sbatch "${options[@]}" "$0" "$@"
}

walltime=()
if end=$(field %e) && [[ $end == [0-9]* ]] && limit=$(date -d "$end" +%s); then
    seconds=$((limit - $(date +%s) - ${MARGIN:-60}))
    walltime=(--walltime $((seconds > 0 ? seconds : 0)))
else
    echo "warning: squeue gave no end time for job $job, so the run cannot stop ahead of a time limit" >&2
fi

steps() {
    grep -sm 1 '"steps"' "$folder/summary.json" || true
}
steps_before=$(steps)

# A run that fails ends the script, and so the chain.
"${launcher[@]}" "${KEELFLOW:-keelflow}" run "$case" --out "$folder" --resume "${walltime[@]}" "${@:3}"

if [[ -n $steps_before && $(steps) == "$steps_before" ]] && grep -q '"stopped_by": "walltime"' "$folder/summary.json"; then
    echo "error: no step ended within the time limit, so the chain ends; ask for more time or more ranks" >&2
    exit 1
elif grep -qE '"stopped_by": "(walltime|signal)"' "$folder/summary.json"; then
    # A requeued job keeps all its options, but not every cluster allows it.
    scontrol requeue "$job" || submit_again "$@"
fi

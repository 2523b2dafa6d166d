#!/usr/bin/env bash
# A run that outlasts the time limit, by resuming in a new job each time it nears it:
#   sbatch scripts/slurm.sbatch scenario.toml out
# Activate femal's environment first; the job inherits it.
#SBATCH --job-name=femal
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

# femal writes a checkpoint on SIGTERM. With a cluster's own MPI, srun can take mpirun's place.
mpirun -n "$SLURM_NTASKS" femal run "$1" -o "$2" --resume --quiet &
launcher=$!
out_of_time=
trap 'out_of_time=yes; kill -TERM "$launcher"' USR1
wait "$launcher"
status=$?
[ -n "$out_of_time" ] || exit "$status"

wait "$launcher"  # the signal cut the first wait short
grep -q '"status": "finished"' "$2/run.json" || scontrol requeue "$SLURM_JOB_ID"

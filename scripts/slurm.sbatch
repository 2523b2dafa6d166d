#!/usr/bin/env bash
# A run that outlasts the time limit, by resuming in a new job each time it nears it:
#   sbatch scripts/slurm.sbatch scenario.toml out
# Activate femal's environment first; the job inherits it. With a cluster's own MPI, also
#   export FEMAL_LAUNCHER=srun
#SBATCH --job-name=femal
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail
out_of_time=
trap 'out_of_time=yes' USR1

# The id of one task of an array can also be that of the whole array.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
job=${job:-$SLURM_JOB_ID}
# Of the 300 seconds that are left after the signal, femal gets this many to stop.
grace=${FEMAL_GRACE:-240}

# femal writes a checkpoint on SIGTERM. mpirun passes that on, but srun would turn it into SIGKILL.
# scancel sends it to the job's steps, and not to this script.
case ${FEMAL_LAUNCHER:-mpirun} in
mpirun)
    launch=(mpirun -n "$SLURM_NTASKS")
    ask_to_stop() { kill -TERM "$launcher"; }
    ;;
srun)
    launch=(srun --kill-on-bad-exit=1)
    ask_to_stop() { scancel --signal=TERM "$job"; }
    ;;
*)
    echo "FEMAL_LAUNCHER must be mpirun or srun, not $FEMAL_LAUNCHER" >&2
    exit 2
    ;;
esac

# Until femal has set up, run.json is an earlier job's, which may have finished a shorter run.
record=$2/run.json
version() { stat -c '%i %y' "$record" 2>/dev/null; }
earlier=$(version)
finished() { [ "$(version)" != "$earlier" ] && grep -q '^  "status": "finished"' "$record"; }

"${launch[@]}" femal run "$1" -o "$2" --resume --quiet &
launcher=$!
running() { kill -0 "$launcher" 2>/dev/null; }
[ -n "$out_of_time" ] || wait "$launcher"
status=$?
if [ -z "$out_of_time" ]; then
    [ "$status" != 0 ] || finished || status=1  # mpirun can return 0 after passing on a signal
    exit "$status"
fi

deadline=$((SECONDS + grace))
again=0
while running && ((SECONDS < deadline)); do
    if ((SECONDS >= again)); then  # a step that has not begun yet hears nothing
        ask_to_stop
        again=$((SECONDS + 30))
    fi
    sleep 0.2
done
finished || scontrol requeue "$job"

# Above, job_array.py sets the variables and defines find_in, submit_people and submit_group.
mkdir -p "$output/logs"
cd "$output/logs"

# Someone is finished if their results were up to date when this script was written, or were made since,
# and their raw folder, the files that flags name and the kept decisions have not changed after that.
is_finished() {
    table=$output/$1/$1_volumes.tsv
    if [ ! -e "$table" ] || [ -e "$state/$1/unfinished" ]; then return 1; fi
    case " $up_to_date " in
    *" $1 "*) ;;
    *) [ -n "$(find "$table" -newer "$written")" ] || return 1 ;;
    esac
    set -- "$bids/$1"
    for kept in "$decisions"/*.json "$decisions"/*.tsv; do
        if [ -e "$kept" ]; then set -- "$@" "$kept"; fi
    done
    [ -z "$(find_in "$@" -newer "$table" -newer "$written" 2>&1 | head -n 1)" ]
}

people=
count=0
for person in $everyone; do
    if ! is_finished "$person"; then
        people="$people $person"
        count=$((count + 1))
    fi
done
echo "$count of $total people are not finished."

# Pass the job's script and sbatch's arguments. Fails at a limit on jobs, and ends the script on any other fault.
submit() {
    script=$1
    shift
    if said=$(printf '%s\n' "$script" | sbatch --parsable "$@" 2>&1); then
        job=$(printf '%s\n' "$said" | grep -E '^[0-9]+(;.*)?$' | tail -n 1)
        return
    fi
    if printf '%s\n' "$said" | grep -Eq "$at_limit"; then return 1; fi
    printf '%s\n' "$said" >&2
    exit 1
}

give_up() {
    printf '%s\n' "$said" "SLURM takes no more jobs. Run this script again once some of yours have ended." >&2
    exit 1
}

# The tasks and the group level all count towards a limit on submitted jobs, so tasks are merged until they fit.
tasks=$(((count + people_per_task - 1) / people_per_task))
tasks=$((tasks < most_tasks ? tasks : most_tasks))
if [ "$tasks" = 0 ]; then submit_group || give_up; fi
while [ "$tasks" -gt 0 ]; do
    minutes=$((start_up_minutes + (count + tasks - 1) / tasks * minutes_per_person))
    if submit_people "$(printf '#!/bin/sh\npeople="%s"\ntasks=%s\n%s' "$people" "$tasks" "$task")"; then
        array=${job%%;*}
        case $job in *";"*) cluster=--clusters=${job#*;} ;; *) cluster= ;; esac
        if [ "$tasks" = 1 ]; then
            until submit_group "--dependency=afterany:$array"; do
                echo "SLURM takes only one job. Waiting for job $array to end, to submit the group level."
                sleep 60
            done
        elif ! submit_group "--dependency=afterany:$array"; then
            scancel $cluster "$array"
            sleep 5
            job=
        fi
        if [ -n "$job" ]; then
            echo "Submitted $count people in $tasks tasks as job $array"
            break
        fi
    elif [ "$tasks" = 1 ]; then
        give_up
    fi
    echo "SLURM refuses $tasks tasks, so each gets more people."
    tasks=$((tasks * 3 / 4))
done
echo "Submitted the group level as job $job"

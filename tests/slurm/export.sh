#!/usr/bin/env bash
# Runs a few jobs on a real Slurm, and saves them in each form that Stowage reads.
# usage: export.sh FOLDER
#
# It needs root and Debian's slurmctld, slurmd, slurmdbd, slurm-client, munge and mariadb-server. All of it runs in
# namespaces of its own, so it has no network but its own loopback, and no process or file of it is left.
set -euo pipefail

if [[ $$ != 1 ]]; then
  for program in slurmctld slurmd slurmdbd sacct munged mariadbd ip; do
    command -v $program >/dev/null || { echo "$program is missing: see the top of $0." >&2; exit 1; }
  done
  mkdir -p "$1"
  exec unshare --net --uts --pid --mount-proc --kill-child "$0" "$(realpath "$1")"
fi
out=$1
ip link set lo up
# Slurm looks up its own address only if the machine has one beside 127.0.0.1.
ip address add 127.0.0.2/8 dev lo
hostname localhost
mount -t tmpfs none /run
mkdir -p /run/{munge,mysqld,slurm/{state,devices}}
cd /run/slurm
export SLURM_CONF=$PWD/slurm.conf TZ=UTC

until_true() {
  for _ in {1..600}; do
    if eval "$1" &>/dev/null; then return; fi
    sleep 0.2
  done
  echo "Gave up waiting for: $1" >&2
  tail -n 20 ./*.log >&2
  exit 1
}

# Four nodes with 120 cores, 16 GPUs of one model and 4 of another.
cat >slurm.conf <<END
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool-%n
SlurmdPidFile=$PWD/%n.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/pgid
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=1000
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
GresTypes=gpu,shard
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageTRES=gres/gpu,gres/gpu:a100,gres/gpu:v100,gres/shard
AccountingStoreFlags=job_comment
NodeName=gpu[1-2] NodeHostname=localhost Port=[7001-7002] CPUs=32 RealMemory=32000 Gres=gpu:a100:8
NodeName=gpu3 NodeHostname=localhost Port=7003 CPUs=32 RealMemory=32000 Gres=gpu:v100:4,shard:v100:16
NodeName=cpu1 NodeHostname=localhost Port=7004 CPUs=24 RealMemory=24000
PartitionName=gpu Nodes=gpu[1-3] Default=YES
PartitionName=all Nodes=ALL
END
cat >gres.conf <<END
NodeName=gpu[1-2] Name=gpu Type=a100 File=$PWD/devices/[0-7]
NodeName=gpu3 Name=gpu Type=v100 File=$PWD/devices/[0-3]
NodeName=gpu3 Name=shard Count=16
END
for nth in {0..7}; do mknod devices/$nth c 1 3; done
printf '%s\n' DbdHost=localhost SlurmUser=root StorageType=accounting_storage/mysql StorageUser=root >slurmdbd.conf
chmod 600 slurmdbd.conf

mungekey --keyfile=munge.key
munged --foreground --force --key-file=munge.key --seed-file=munge.seed &>munged.log &
mariadb-install-db --no-defaults --user=root --datadir="$PWD/db" &>mariadb.log
mariadbd --no-defaults --user=root --datadir="$PWD/db" --socket=/run/mysqld/mysqld.sock --skip-grant-tables &>mariadb.log &
until_true 'mariadb-admin ping'
slurmdbd -D &>slurmdbd.log &
until_true 'sacctmgr list cluster'
sacctmgr -i add cluster test >/dev/null
sacctmgr -i add account speech,vision >/dev/null
sacctmgr -i add user root,daemon account=speech,vision >/dev/null
slurmctld -D &>slurmctld.log &
for node in gpu1 gpu2 gpu3 cpu1; do slurmd -D -N $node &>$node.log & done
until_true '[[ $(sinfo -h -p all -t idle -o %D) == 4 ]]'

# usage: job SECONDS OPTIONS...
job() { sbatch --parsable --output=/dev/null --chdir=/ --account=speech --wrap="sleep $1 | cat" "${@:2}"; }
running() { until_true "[[ \$(squeue -h -j $1 -o %T | sort -u) == RUNNING ]]"; }
drain() { until_true '[[ -z $(squeue -h) ]]'; }

echo "Running jobs: about four minutes."
# 1 to 4 fill the nodes. 5 is cancelled while it waits for them, and 6 waits.
job 20 -w gpu1 -c32 --gres=gpu:a100:8 --time=1500-0 --job-name='a|b' --comment='c|d' >/dev/null
job 20 -w gpu2 -c32 --gres=gpu:8 --account=vision --uid=daemon >/dev/null
job 20 -w gpu3 -c32 --gres=gpu:v100:4 --time=10 >/dev/null
job 20 -p all -w cpu1 -c24 >/dev/null
given_up=$(job 3 -c8 --gres=gpu:a100:2)
job 3 -c8 --gres=gpu:v100:1 >/dev/null
sleep 5
scancel "$given_up"
drain

# 7 to 12 start and end within a second or so.
for _ in {1..6}; do srun --quiet --account=speech -w gpu1 -c32 --gres=gpu:8 true; done

# 13 is spread unevenly, and 14 takes what it leaves.
running "$(job 8 -w 'gpu[1-2]' -N2 -n40 --gpus=10)"
job 5 -w gpu2 -n24 --gres=gpu:6 >/dev/null
drain

# 15 is suspended while 16 has its cores.
paused=$(job 16 -p all -w cpu1 -c24 --mem=1000)
running "$paused"
sleep 2
scontrol suspend "$paused"
other=$(job 6 -p all -w cpu1 -c24 --mem=1000)
until_true "[[ -z \$(squeue -h -j $other) ]]"
scontrol resume "$paused"

# 17 gives up a node, which 18 takes.
shrunk=$(job 14 -w 'gpu[1-2]' -N2 -n64)
running "$shrunk"
sleep 5
(cd /run/slurm && scontrol update JobId="$shrunk" NodeList=gpu1 >/dev/null)
job 6 -w gpu2 -c32 >/dev/null
drain

# 19 runs twice.
again=$(job 8 -w gpu3 -c32 --gres=gpu:4 --requeue)
running "$again"
sleep 4
scontrol requeue "$again"
until_true "scontrol update JobId=$again StartTime=now"
drain

# 20 has two components, 22 is an array of three, and each of 25 to 28 takes a quarter of a GPU.
sbatch --output=/dev/null --chdir=/ --account=vision -c4 --gres=gpu:a100:1 --wrap='sleep 4' : -p all -w cpu1 -c2 >/dev/null
job 3 --array=1-3 -c1 >/dev/null
drain
for _ in {1..4}; do job 4 -w gpu3 -c2 --gres=shard:1 >/dev/null; done
drain

# 29 is still running, and 30 still waits.
running "$(job 600 -w gpu3 -c32 --gres=gpu:4)"
job 3 -w gpu3 -c32 --gres=gpu:4 >/dev/null
until_true '[[ $(sacct -a -X -n -j 30) ]]'
sleep 3

history=(--allusers --duplicates --starttime now-30days)
fields=JobID,User,Account,Partition,QOS,Submit,Eligible,Start,End,Elapsed,Timelimit,State,ReqTRES,AllocTRES,NodeList
sacct "${history[@]}" --allocations --parsable2 --format $fields >"$out/sacct.txt"
sacct "${history[@]}" --parsable --delimiter=';|;' --format $fields >"$out/sacct-delimiter.txt"
sacct "${history[@]}" --allocations --parsable2 --format ALL >"$out/sacct-all.txt"
sacct "${history[@]}" --json | gzip --no-name >"$out/sacct.json.gz"
sinfo --Node --format '%N|%c|%m|%G|%P' >"$out/sinfo.txt"
sinfo --Format NodeList:20,CPUs:8,Memory:10,Gres:40,Partition:12 >"$out/sinfo-columns.txt"
scontrol show nodes | grep -v '^ *OS=' >"$out/scontrol.txt"

# Jobs on a SLURM cluster. Any Snakemake option may stand here; docs/cluster.md lists those under `config`.
executor: slurm

# Your account and partition, for Dask's worker jobs too. Without them SLURM's defaults hold.
default-resources:
  # slurm_account: my-project
  # slurm_partition: batch

jobs: 200            # the most jobs in the queue at one time
retries: 2           # each with twice the memory and time of the attempt before
keep-going: true     # a job that fails for good stops only what needs it
latency-wait: 60     # seconds for a new file to show on another node
local-cores: 1       # for the few jobs of seconds that run where the command was given

config:
  - cores=1          # a cluster's jobs are cut by job_minutes, not to fill one machine
  - job_minutes=3    # the processor time to aim at in one job
  - scratch_gb=300   # the most disk that the work takes at one time
  - dask=auto        # workers inside each job's allocation; or jobqueue; or a scheduler's address
  - dask_workers=8   # of one job: at most a node's cores, unless dask=jobqueue

# Do not turn on the plugin's job arrays: one slow task makes it delete the others' finished outputs.
slurm-status-command: squeue   # cwtrack follows its jobs with squeue, whatever this says
slurm-init-seconds-before-status-checks: 10
scheduler: greedy
quiet: [rules, host]
# All but source-cache, which would need a writable home folder.
shared-fs-usage: [persistence, input-output, software-deployment, sources, storage-local-copies]

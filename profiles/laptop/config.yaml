# Every job on this machine. Any Snakemake option may stand here; docs/cluster.md lists those under `config`.
cores: all
scheduler: greedy
quiet: [rules, host]
# All but source-cache, which would need a writable home folder.
shared-fs-usage: [persistence, input-output, software-deployment, sources, storage-local-copies]
config:
  - scratch_gb=50   # the most disk that the work takes at one time

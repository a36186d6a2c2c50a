STAGES = (
    "threshold",  # noise runs
    "follow_up",  # the leading tracks, taken up to full coherence
    "roc",  # injections into simulated noise
    "veto",  # verdicts on the candidates
    "timing",  # the survivors' ephemerides and amplitudes
    "upper_limits",  # injections into the searched data
    "batches",  # a share of the batches of one of those; the output is their receipt
)

for stage in STAGES:

    rule:
        name:
            stage
        input:
            inputs(stage),
        output:
            directory(OUTPUTS[stage]) if OUTPUTS[stage].endswith(".zarr") else OUTPUTS[stage],
        log:
            f"logs/{stage}/{{id}}.log",
        threads: RUN.rule(stage).threads
        priority: RUN.rule(stage).priority
        resources:
            mem_mb=RUN.rule(stage).mem_mb,
            runtime=RUN.rule(stage).runtime,
            attempt=attempt,
        shell:
            DASK_COMMAND

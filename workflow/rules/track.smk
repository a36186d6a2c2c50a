rule peaks:
    """The peaks among some spin-downs of a sub-band that is searched in patches."""
    input:
        inputs("peaks"),
    output:
        directory(OUTPUTS["peaks"]),
    log:
        "logs/peaks/{id}.log",
    threads: RUN.rule("peaks").threads
    priority: RUN.rule("peaks").priority
    resources:
        mem_mb=RUN.rule("peaks").mem_mb,
        runtime=RUN.rule("peaks").runtime,
        attempt=attempt,
    shell:
        DASK_COMMAND


rule track:
    """The tracks of a block of sub-bands."""
    input:
        inputs("track"),
    output:
        directory(OUTPUTS["track"]),
    log:
        "logs/track/{id}.log",
    threads: RUN.rule("track").threads
    priority: RUN.rule("track").priority
    resources:
        mem_mb=RUN.rule("track").mem_mb,
        runtime=RUN.rule("track").runtime,
        attempt=attempt,
    shell:
        DASK_COMMAND

rule peaks:
    """The peaks among some spin-downs of a sub-band that is searched in patches."""
    input:
        inputs("peaks"),
    output:
        directory(OUTPUTS["peaks"]),
    log:
        "logs/peaks/{id}.log",
    threads: RUN.rule("peaks").threads
    priority: 1  # A short threshold then fills the gap that they leave at the end.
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
    resources:
        mem_mb=RUN.rule("track").mem_mb,
        runtime=RUN.rule("track").runtime,
        attempt=attempt,
    shell:
        DASK_COMMAND

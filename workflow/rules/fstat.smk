rule fstat:
    """One tile of the emission, which is kept."""
    input:
        inputs("fstat"),
    output:
        directory(OUTPUTS["fstat"]),
    log:
        "logs/fstat/{id}.log",
    priority: RUN.rule("fstat").priority
    resources:
        mem_mb=RUN.rule("fstat").mem_mb,
        runtime=RUN.rule("fstat").runtime,
    shell:
        COMMAND


rule fstat_scratch:
    """One tile of the emission, which is dropped once it is tracked."""
    input:
        inputs("fstat_scratch"),
    output:
        temp(directory(OUTPUTS["fstat_scratch"])),
    log:
        "logs/fstat_scratch/{id}.log",
    priority: RUN.rule("fstat_scratch").priority
    resources:
        mem_mb=RUN.rule("fstat_scratch").mem_mb,
        runtime=RUN.rule("fstat_scratch").runtime,
    shell:
        COMMAND

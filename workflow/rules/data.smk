rule sfts:
    """Make the SFT files of a stretch of local strain. The output is their receipt."""
    input:
        inputs("sfts"),
    output:
        OUTPUTS["sfts"],
    log:
        "logs/sfts/{id}.log",
    priority: RUN.rule("sfts").priority
    resources:
        mem_mb=RUN.rule("sfts").mem_mb,
        runtime=RUN.rule("sfts").runtime,
    shell:
        COMMAND


rule ingest:
    """Check and whiten a run of SFTs."""
    input:
        inputs("ingest"),
    output:
        directory(OUTPUTS["ingest"]),
    log:
        "logs/ingest/{id}.log",
    priority: RUN.rule("ingest").priority
    resources:
        mem_mb=RUN.rule("ingest").mem_mb,
        runtime=RUN.rule("ingest").runtime,
    shell:
        COMMAND


rule clean:
    """Take lines and notches out of some frequency blocks."""
    input:
        inputs("clean"),
    output:
        directory(OUTPUTS["clean"]),
    log:
        "logs/clean/{id}.log",
    priority: RUN.rule("clean").priority
    resources:
        mem_mb=RUN.rule("clean").mem_mb,
        runtime=RUN.rule("clean").runtime,
    shell:
        COMMAND


rule geometry:
    """Barycentric times and antenna patterns of one sky position."""
    input:
        inputs("geometry"),
    output:
        directory(OUTPUTS["geometry"]),
    log:
        "logs/geometry/{id}.log",
    priority: RUN.rule("geometry").priority
    resources:
        mem_mb=RUN.rule("geometry").mem_mb,
        runtime=RUN.rule("geometry").runtime,
    shell:
        COMMAND

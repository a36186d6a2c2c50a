ENDINGS = (
    "publish",  # the tables and tracks of one search or part; the output is their receipt
    "sketch",  # what the report shows of its data, which may then be deleted
    "drop",  # deletes the stores of finished parts, to make room for later ones
    "join",  # one table of each kind from all parts of a search; the output is their receipt
    "report",  # the report and its figures; the output is their receipt
)

for ending in ENDINGS:

    rule:
        name:
            ending
        input:
            inputs(ending),
        output:
            directory(OUTPUTS[ending]) if OUTPUTS[ending].endswith(".zarr") else OUTPUTS[ending],
        log:
            f"logs/{ending}/{{id}}.log",
        priority: RUN.rule(ending).priority
        resources:
            mem_mb=RUN.rule(ending).mem_mb,
            runtime=RUN.rule(ending).runtime,
        shell:
            COMMAND

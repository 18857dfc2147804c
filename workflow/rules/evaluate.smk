# Score the runs of one experiment and method.
rule score:
    input:
        spec=spec("score"),
        runs=lambda wildcards: planned("score", wildcards.name).needs,
    output:
        scores=str(layout.SCORES / "{name}.csv"),
        receipt=receipt("score"),
    log:
        "logs/score/{name}.log",
    conda:
        "../envs/shell.yaml"
    threads: 1
    resources:
        mem_mb=1500,
    shell:
        python("stefan_eqx.study score {input.spec:q}")


# Gather all scores into metrics.csv.
rule metrics:
    input:
        spec=spec("metrics", "all"),
        scores=planned("metrics", "all").needs,
    output:
        captioned(planned("metrics", "all")),
        receipt=receipt("metrics", "all"),
    log:
        "logs/metrics.log",
    localrule: True
    conda:
        "../envs/shell.yaml"
    threads: 1
    resources:
        mem_mb=200,
    shell:
        python("stefan_eqx.study metrics {input.spec:q}")

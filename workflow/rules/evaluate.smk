# Score the runs of one experiment and method.
rule score:
    input:
        needs("score"),
    output:
        stamp=stamp("score"),
    log:
        "logs/score/{name}.log",
    conda:
        "../envs/shell.yaml"
    threads: 1
    resources:
        mem_mb=memory,
    shell:
        python("study")


# Gather all scores into metrics.csv.
rule metrics:
    input:
        needs("metrics", "all"),
    output:
        products(planned("metrics", "all")),
        stamp=stamp("metrics", "all"),
    log:
        "logs/metrics.log",
    localrule: True
    conda:
        "../envs/shell.yaml"
    threads: 1
    resources:
        mem_mb=500,
    shell:
        python("study")

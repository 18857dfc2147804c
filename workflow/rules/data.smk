# Draw one data set from a problem's exact solution. Every method trains on this file.
rule draw:
    input:
        spec=spec("draw"),
    output:
        data=str(layout.DATA / "{name}.csv"),
    log:
        "logs/draw/{name}.log",
    priority: lambda wildcards: planned("draw", wildcards.name).priority
    localrule: True
    conda:
        "../envs/shell.yaml"
    threads: 1
    resources:
        mem_mb=500,
    shell:
        python("stefan_eqx.study draw {input.spec:q}", then=None)

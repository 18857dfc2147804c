# Train one model, the longest first. Its checkpoint is no output, or Snakemake would delete it.
rule train:
    input:
        spec=spec("train"),
        data=data_set,
    output:
        [str(layout.RUNS / "{name}" / file) for file in RUN_FILES],
    log:
        "logs/train/{name}.log",
    priority: lambda wildcards: planned("train", wildcards.name).priority
    conda:
        "../envs/shell.yaml"
    threads: 1
    resources:
        mem_mb=1500,
    shell:
        python("stefan_eqx.study train {input.spec:q}", then=None)

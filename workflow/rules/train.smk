# Solve the direct problem of an experiment that has no exact solution.
rule reference:
    input:
        needs("reference"),
    output:
        stamp=stamp("reference"),
    log:
        "logs/reference/{name}.log",
    priority: len(plan.jobs)
    conda:
        "../envs/shell.yaml"
    threads: 1
    resources:
        mem_mb=memory,
    shell:
        python("study")


# Draw the data and train: one long run or several short ones, the longest job first.
# The runs' files are no outputs, or Snakemake would delete all of them when one run fails.
rule train:
    input:
        needs("train"),
    output:
        stamp=stamp("train"),
    log:
        "logs/train/{name}.log",
    priority: lambda wildcards: planned("train", wildcards.name).priority
    conda:
        "../envs/shell.yaml"
    threads: 1
    resources:
        mem_mb=memory,
    shell:
        python("study")


# Lets a run's files be asked for by name.
rule run_files:
    input:
        training_of,
    output:
        [update(str(layout.RUNS / "{name}" / file)) for file in (*RUN_FILES, layout.RUN_SPEC)],
    log:
        "logs/run_files/{name}.log",
    localrule: True
    conda:
        "../envs/shell.yaml"
    shell:
        "ls {output:q} >{log:q}"

# Write every table as CSV, Markdown and LaTeX.
rule tables:
    input:
        spec=spec("tables", "all"),
        manifest=ancient(plan.manifest),
        metrics=layout.METRICS,
        needs=planned("tables", "all").needs,
    output:
        captioned(planned("tables", "all")),
        receipt=receipt("tables", "all"),
    log:
        "logs/tables.log",
    localrule: True
    conda:
        "../envs/shell.yaml"
    threads: 1
    resources:
        mem_mb=1000,
    shell:
        render("tables")

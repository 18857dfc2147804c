# Write report.html, one file that opens offline.
rule report:
    input:
        spec=spec("report", "all"),
        manifest=ancient(plan.manifest),
        metrics=layout.METRICS,
        needs=planned("report", "all").needs,
    output:
        captioned(planned("report", "all")),
        receipt=receipt("report", "all"),
    log:
        "logs/report.log",
    conda:
        "../envs/shell.yaml"
    threads: 1
    resources:
        mem_mb=1500,
    shell:
        render("page", f"--graph {layout.RULE_GRAPH}")

# Write the tables as CSV, Markdown and LaTeX, and draw each section's figures as PNG and PDF.
for job in *plan.of_rule("tables"), *plan.of_rule("figures"):

    rule:
        name:
            job.rule if job.name == "all" else f"{job.rule}_{job.name}"
        input:
            needs(job.rule, job.name),
        output:
            products(job),
            stamp=job.stamp,
        log:
            f"logs/{job.rule}/{job.name}.log",
        localrule: job.rule == "tables"
        conda:
            "../envs/shell.yaml"
        threads: 1
        resources:
            mem_mb=memory,
        shell:
            python("report")


# Write report.html, one file that opens offline.
rule report:
    input:
        needs("report", "all"),
    output:
        products(planned("report", "all")),
        stamp=stamp("report", "all"),
    log:
        "logs/report.log",
    conda:
        "../envs/shell.yaml"
    threads: 1
    resources:
        mem_mb=memory,
    shell:
        python("report")

for section, job in plan.jobs.get("figures", {}).items():

    rule:
        name:
            f"figures_{section}"
        input:
            spec=spec("figures", section),
            manifest=ancient(plan.manifest),
            metrics=layout.METRICS,
            needs=job.needs,
        output:
            captioned(job),
            receipt=job.receipt,
        log:
            f"logs/figures/{section}.log",
        priority: job.priority
        conda:
            "../envs/shell.yaml"
        threads: 1
        resources:
            mem_mb=1500,
        params:
            names=job.arguments,
        shell:
            render("figures", "{params.names:q}")

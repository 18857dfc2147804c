ITEMS = [*plan.items["table"].values(), *plan.items["figure"].values()]


# Write one table as CSV, Markdown and LaTeX.
rule table:
    input:
        lambda wildcards: shown_in(plan.items["table"][wildcards.name]),
        earlier_specs("table"),
    output:
        kept(in_report("results/tables/{name}.csv", "table")),
        kept(multiext("results/tables/{name}", ".md", ".tex")),
        spec=SPEC["table"],
    log:
        "logs/tables/{name}.log",
    wildcard_constraints:
        name=names_of("table"),
    priority: FIRST
    localrule: True
    conda:
        "../envs/stefan-eqx.yaml"
    params:
        specification=specification("table"),
        caption=caption("table"),
    shell:
        JOB


# Draw one figure as PNG and PDF.
rule figure:
    input:
        lambda wildcards: shown_in(plan.items["figure"][wildcards.name]),
        earlier_specs("figure"),
    output:
        kept(in_report("results/figures/{name}.png", "figure")),
        kept("results/figures/{name}.pdf"),
        spec=SPEC["figure"],
    log:
        "logs/figures/{name}.log",
    wildcard_constraints:
        name=names_of("figure"),
    priority: FIRST
    conda:
        "../envs/stefan-eqx.yaml"
    resources:
        mem_mb=memory,
    params:
        specification=specification("figure"),
        caption=caption("figure"),
    shell:
        JOB


# Write report.html, one file that opens offline.
rule report:
    input:
        shown_in(*plan.items["table"].values()),
        files_of(ITEMS),
        earlier_specs("report"),
    output:
        kept(report("results/report.html", caption="../report/page.rst", category="Summary")),
        kept("results/verdict.txt"),
        spec=SPEC["report"],
    log:
        "logs/report.log",
    conda:
        "../envs/stefan-eqx.yaml"
    resources:
        mem_mb=memory,
    params:
        specification=specification("report"),
    shell:
        JOB


# Check every result against the configuration, and print the verdict or name what is stale.
# Its log is new at each call, and `paper` asks for that, so it runs even when nothing else does.
# Having no output would not be enough: that holds for a target alone, and a folder from
# `stefan-eqx init` has its own rule `all`.
rule verdict:
    input:
        rules.report.input,
        rules.report.output,
        rules.metrics.output,
        sorted({run.data for run in plan.manifest.runs if run.data}),
        references_of(plan.manifest.runs),
        solutions_of(plan.manifest.runs),
        spec=SPEC["report"],
    log:
        f"verdicts/{datetime.now():%Y-%m-%dT%H%M%S.%f}.log",
    localrule: True
    conda:
        "../envs/stefan-eqx.yaml"
    params:
        specification=lambda _: canonical(
            {"rule": "verdict", "file": SPEC["report"], "after": plan.digests}
        ),
    message:
        "Checking that every result is current"
    shell:
        f"{PROGRAM} {{input.spec:q}} {STREAMS}"


# Targets by name: all tables, all figures, and the figures of one section of the report.
TARGETS = {"tables": plan.items["table"].values(), "figures": plan.items["figure"].values()}
TARGETS |= grouped(
    TARGETS["figures"], lambda item: re.sub(r"\W", "_", f"figures_{item.section}", flags=re.ASCII)
)
for target, shown in TARGETS.items():

    rule:
        name:
            target
        input:
            files_of(shown),

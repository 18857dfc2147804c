# Regenerates the study of Wang and Perdikaris: `snakemake --cores all`. The rules are in workflow/.


include: "workflow/Snakefile"


rule all:
    input:
        rules.paper.input,

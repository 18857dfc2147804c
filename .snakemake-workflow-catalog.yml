usage:
  mandatory-flags:
    desc: Run in an environment that has the package stefan_eqx, such as the one that environment.yml describes.
  software-stack-deployment:
    conda: true
  report: true

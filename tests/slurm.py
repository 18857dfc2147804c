"""The tests start a one-node Slurm on loopback, which lives in a scratch folder.

Debian's packages are unpacked there and not installed: where Slurm's commands are on the path,
Snakemake asks them for a controller at every start, and a local run would wait for the answer.
"""

import contextlib
import getpass
import os
import re
import shlex
import socket
import subprocess
from pathlib import Path

import psutil
from checkout import wait_for

PACKAGES = ["slurmctld", "slurmd", "slurm-client", "slurm-wlm-basic-plugins", "munge"]
CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge.socket
PluginDir={plugins}
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={host} NodeAddr={address} CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES
"""


def already_configured():
    files = (
        Path(folder, "slurm.conf")
        for folder in ("/etc/slurm", "/etc/slurm-llnl", "/run/slurm/conf")
    )
    return (
        "SLURM_CONF" in os.environ
        or "SLURM_JOB_ID" in os.environ
        or any(file.exists() for file in files)
    )


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{shlex.join(map(str, command))}: {done.stderr}"
    return done.stdout


def unpack(home):
    """Unpack Slurm and the libraries that this machine lacks, and return their root folder."""
    simulate = ["apt-get", "install", "--simulate", "--no-install-recommends", *PACKAGES]
    if os.geteuid() == 0:
        output_of("apt-get", "update")
    missing = re.findall(r"^Inst (\S+)", output_of(*simulate), re.MULTILINE)
    output_of("apt-get", "download", *sorted({*missing, *PACKAGES}), cwd=home)
    for package in home.glob("*.deb"):
        output_of("dpkg", "--extract", package, home / "root")
    return home / "root"


def started_by_slurm(home):
    """Return the living processes of the Slurm in `home`: its daemons and all from its jobs."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if (
                any(str(home) in value for value in process.environ().values())
                and process.pid != os.getpid()
            ):
                found.append(process)
    return found


def free_ports(count):
    with contextlib.ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for _ in range(count)
        ]


@contextlib.contextmanager
def cluster(home):
    """Yield the folder of the commands (sbatch, squeue, ...) that reach this Slurm alone."""
    # Slurm listens on the address of the machine's name.
    address = socket.gethostbyname(socket.gethostname())
    assert address.startswith("127."), (
        f"This machine's name stands for {address}, not loopback: see docs/cluster.md."
    )
    root, commands = unpack(home), home / "bin"
    (plugins,) = root.glob("usr/lib/*/slurm-wlm")
    host, user = socket.gethostname().partition(".")[0], getpass.getuser()
    text = CONFIGURATION.format(
        host=host, address=address, user=user, ports=free_ports(2), home=home, plugins=plugins
    )
    (home / "slurm.conf").write_text(text)
    # The executor plugin drops SLURM_CONF from its jobs, so a wrapper sets it for each command.
    for folder in commands, home / "state", home / "spool":
        folder.mkdir()
    for program in root.glob("usr/*bin/*"):
        settings = f"SLURM_CONF={home}/slurm.conf LD_LIBRARY_PATH={plugins}:{plugins.parent}"
        wrapper = commands / program.name.removesuffix("-wlm")
        wrapper.write_text(f'#!/bin/sh\n{settings} exec {program} "$@"\n')
        wrapper.chmod(0o755)

    with contextlib.ExitStack() as stack:

        def start(daemon, *arguments):
            log = stack.enter_context((home / f"{daemon}.log").open("w"))
            process = stack.enter_context(
                subprocess.Popen([commands / daemon, *arguments], stdout=log, stderr=log)
            )
            stack.callback(process.terminate)

        def drain():
            output_of(commands / "scancel", "--partition", "main")
            wait_for(lambda: not output_of(commands / "squeue", "--noheader"), "the jobs to end")

        def end_the_orphans():
            # Without cgroups Slurm tracks a job by parentage, and loses a step whose parent a
            # `scancel` ended first.
            for process in started_by_slurm(home):
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            wait_for(lambda: not started_by_slurm(home), "the jobs' processes to end", 20)

        stack.callback(end_the_orphans)
        output_of(commands / "mungekey", "--create", "--keyfile", home / "munge.key")
        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        start(
            "munged",
            "--foreground",
            "--force",
            *(f"--{flag}={home}/munge.{end}" for flag, end in files.items()),
        )
        wait_for((home / "munge.socket").exists, f"munged; see {home}", 20)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-d", commands / "slurmstepd")
        wait_for(
            lambda: "idle" in output_of(commands / "sinfo", "--format=%T"),
            f"the node; see {home}",
            30,
        )
        stack.callback(drain)
        yield commands

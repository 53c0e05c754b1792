"""The files in deploy/, run with the real tools into a staging folder."""

import os
import platform
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.support import ROOT, lacking, program

DEPLOY = ROOT / "deploy"


def tool(*arguments, **variables):
    environment = {**os.environ, "LC_ALL": "C.UTF-8", **{k: str(v) for k, v in variables.items()}}
    done = subprocess.run(
        arguments, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_ansible_installs_a_light_node_and_a_second_time_changes_nothing(peco):
    root, source = peco.folder / "root", peco.folder / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "runs", "build", "dist"))
    tool(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", source / "dist", source)
    peco("provision", "--nodes", 2, "--broker", "mqtts://localhost", "--out", "fleet")
    playbook = [
        *(program("ansible-playbook"), "-i", peco.folder / "fleet/inventory.ini"),
        *(source / "deploy/playbook.yml", "--connection=local", "--limit=node-001"),
        f"-e ansible_become=false ansible_python_interpreter={sys.executable} peco_root={root}",
    ]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    assert "changed=3" in tool(*playbook, ANSIBLE_HOME=peco.folder, PATH=path)
    assert "changed=0" in tool(*playbook, ANSIBLE_HOME=peco.folder, PATH=path)

    password = root / "etc/peco/password"
    assert password.read_text() == (peco.folder / "fleet/nodes/node-001/password").read_text()
    assert {path.stat().st_mode & 0o077 for path in root.rglob("password")} == {0}
    assert not list(root.rglob("node-000"))
    installed = {path.name for path in root.glob("opt/peco/venv/lib/*/site-packages/*")}
    assert "aiomqtt" in installed
    assert installed.isdisjoint({"mip", "numpy", "scipy", "rich"})

    unit = peco.folder / "peco-node.service"
    text = (root / "etc/systemd/system" / unit.name).read_text()
    unit.write_text(text.replace("=/opt/peco", f"={root}/opt/peco"))
    assert tool(program("systemd-analyze"), "verify", unit) == ""
    tool(program("systemd-analyze"), "security", "--offline=true", "--threshold=20", unit)


def test_the_broker_installer_can_run_twice(peco):
    peco("provision", "--nodes", 2, "--broker", "mqtts://localhost", "--out", "fleet")
    install = DEPLOY / "install-broker.sh", peco.folder / "fleet/broker"
    assert tool(*install, PECO_ROOT=peco.folder) == "mosquitto: changed\n"
    assert tool(*install, PECO_ROOT=peco.folder) == "mosquitto: up to date\n"
    words = (peco.folder / "etc/mosquitto/conf.d/peco.conf").read_text().split()
    named = [peco.folder / word[1:] for word in words if word.startswith("/etc/")]
    assert [path.stat().st_mode & 0o777 for path in named] == [0o600] * 5


def test_the_node_s_requirements_are_the_project_s():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert set((DEPLOY / "requirements-node.txt").read_text().splitlines()[1:]) < set(project)


@pytest.mark.skipif(not (ROOT / ".venv").exists(), reason="the script uses the checkout's .venv")
def test_a_node_on_aarch64_leads_a_live_fleet(tmp_path):
    program("qemu-aarch64-static"), program("mosquitto")
    if platform.freedesktop_os_release().get("VERSION_CODENAME") != "bookworm":
        lacking("the script fetches Python 3.11 from Debian 12")
    said = tool(DEPLOY / "try-aarch64.sh", tmp_path)
    assert "the leader runs on aarch64" in said
    assert "the aarch64 node led the fleet" in said

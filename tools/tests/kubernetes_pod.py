"""Runs a pod of a StatefulSet as a kubelet would: in its own network namespace and root folder, as its own user."""

import http.client
import json
import os
import re
import shutil
import stat
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Manifest = dict[str, Any]
Files = dict[str, bytes]


@dataclass(frozen=True)
class Image:
    root: Path
    entry_point: list[str]

    @staticmethod
    def build(containerfile: Path, binary: Path, root: Path) -> "Image":
        """Puts `binary` at the entry point. A debug build is not static, so its libraries come along."""
        entry_point = json.loads(re.findall(r"^ENTRYPOINT (.*)", containerfile.read_text(), re.MULTILINE)[0])
        libraries = re.findall(r"/\S+", subprocess.run(["ldd", binary], capture_output=True, text=True).stdout)
        for source, path in [(binary, entry_point[0]), *((library, library) for library in libraries)]:
            target = root / path.lstrip("/")
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, target)
        return Image(root, entry_point)


class Pod:
    """`sources` holds the files of each ConfigMap, Secret and volume claim by its name."""

    def __init__(self, stateful_set: Manifest, namespace: str, group: int, address: str, sources: dict[str, Files]):
        self.name = f"{stateful_set['metadata']['name']}-{group}"
        self.host_name = f"{self.name}.{stateful_set['spec']['serviceName']}.{namespace}.svc.cluster.local"
        self.namespace = namespace
        self.group = group
        self.address = address
        self._spec = stateful_set["spec"]["template"]["spec"]
        (self._container,) = self._spec["containers"]
        self._sources = sources

    def start(self, image: Image, hosts: str, bridge: str) -> None:
        root = image.root.with_name(self.host_name)
        shutil.copytree(image.root, root, copy_function=os.link)
        for mount in self._container["volumeMounts"]:
            self._mount(mount["name"], root / mount["mountPath"].lstrip("/"))
        (root / "etc/hosts").write_text(hosts)
        # Every container runtime provides these, and a static binary takes its randomness from them.
        (root / "dev").mkdir()
        for device in ["dev/random", "dev/urandom"]:
            os.mknod(root / device, stat.S_IFCHR | 0o444, os.stat(f"/{device}").st_rdev)
        self._plug_into(bridge)

        environment = {variable["name"]: self._value(variable) for variable in self._container["env"]}
        words = self._container.get("command", image.entry_point) + self._container["args"]
        words = [re.sub(r"\$\((\w+)\)", lambda found: environment[found[1]], word) for word in words]
        user = self._spec["securityContext"]
        enter = ["ip", "netns", "exec", self.host_name, "chroot", f"--groups={user['fsGroup']}"]
        enter += [f"--userspec={user['runAsUser']}:{user['runAsGroup']}", str(root)]
        self.log = root.with_name(f"{self.host_name}.log")
        with self.log.open("w") as log:
            self.process = subprocess.Popen(enter + words, env=environment | {"PATH": os.environ["PATH"]}, stderr=log)

    def passes(self, probe: str) -> bool:
        assert self.process.poll() is None, f"{self.host_name} has ended"
        request = self._container[probe]["httpGet"]
        try:
            return 200 <= self._get(request["port"], request["path"])[0] < 400
        except OSError:
            return False

    def served(self) -> int:
        """The number of queries that the pod has answered."""
        metrics = self._get("monitor", "/metrics")[1]
        return int(re.findall(r'^strnn_queries_total\{outcome="served"\} (\d+)', metrics, re.MULTILINE)[0])

    def drain(self) -> int:
        """Stops the pod as its deletion would, and returns its exit status."""
        self.process.terminate()
        return self.process.wait(self._spec["terminationGracePeriodSeconds"])

    def _get(self, port_name: str, path: str) -> tuple[int, str]:
        (port,) = (port["containerPort"] for port in self._container["ports"] if port["name"] == port_name)
        connection = http.client.HTTPConnection(self.address, port, timeout=10)
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def _value(self, variable: Manifest) -> str:
        if "value" in variable:
            return str(variable["value"])
        return {"metadata.name": self.name}[variable["valueFrom"]["fieldRef"]["fieldPath"]]

    def _mount(self, name: str, folder: Path) -> None:
        (volume,) = (volume for volume in self._spec["volumes"] if volume["name"] == name)
        if "projected" in volume:
            names = [kind["name"] for source in volume["projected"]["sources"] for kind in source.values()]
            mode = volume["projected"]["defaultMode"]
        else:
            names = [volume["persistentVolumeClaim"]["claimName"]]
            mode = 0o644
        # The kubelet writes the files into a hidden folder and links to them, so that it can swap them all at once.
        (folder / "..data").mkdir(parents=True)
        for source in names:
            for file_name, contents in self._sources[source].items():
                file = folder / "..data" / file_name
                file.write_bytes(contents)
                file.chmod(mode)
                os.chown(file, 0, self._spec["securityContext"]["fsGroup"])
                (folder / file_name).symlink_to(f"..data/{file_name}")

    def _plug_into(self, bridge: str) -> None:
        ip(f"netns add {self.host_name}")
        ip(f"link add {self.namespace}-{self.group} up master {bridge} type veth peer name eth0 netns {self.host_name}")
        ip(f"-n {self.host_name} address add {self.address}/24 dev eth0")
        ip(f"-n {self.host_name} link set eth0 up")
        ip(f"-n {self.host_name} link set lo up")


def ip(words: str) -> None:
    subprocess.run(["ip", *words.split()], check=True)

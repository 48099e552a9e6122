"""Boots Debian's kernel in QEMU with three simulated radios, and runs on_hwsim.py there.

The guest has no network, and sees this host's files read-only. It needs a Debian host on x86-64,
but neither root nor KVM. Further arguments go to pytest.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from tests.paths import ROOT

FOLDER = ROOT / "runs" / "radio"
PACKAGES = "busybox-static cpio iproute2 iputils-ping iw kmod qemu-system-x86"
PROGRAMS = ("apt-get", "busybox", "cpio", "ip", "iw", "modprobe", "ping", "qemu-system-x86_64")
MODULES = ("virtio_pci", "9pnet_virtio", "9p", "tun", "mac80211_hwsim")
RESULT = "the tests ended with status"
PATIENCE_S = 3600

INIT = """#!/busybox sh
{load}
/busybox mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 host /host
/busybox mount -t proc proc /host/proc
/busybox mount -t sysfs sys /host/sys
/busybox mount -t debugfs debug /host/sys/kernel/debug
/busybox mount -t devtmpfs dev /host/dev
/busybox mount -t tmpfs run /host/run
exec /busybox switch_root /host /bin/sh -c {command}
"""


def output(*words, **options):
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def unpacked_kernel():
    if not list(FOLDER.glob("kernel/boot/vmlinuz-*")):
        FOLDER.mkdir(parents=True, exist_ok=True)
        package = re.search(r"Depends: (\S+)", output("apt-cache", "depends", "linux-image-amd64"))
        if not package:
            sys.exit("apt knows no linux-image-amd64: this needs Debian, after 'apt-get update'")
        output("apt-get", "download", "-qq", package[1], cwd=FOLDER)
        (archive,) = FOLDER.glob("*.deb")
        output("dpkg-deb", "-x", archive, FOLDER / "unpacking")
        archive.unlink()
        (FOLDER / "unpacking").rename(FOLDER / "kernel")
    return next(FOLDER.glob("kernel/boot/vmlinuz-*"))


def initramfs(kernel, pytest_arguments):
    release, tree = kernel.name.removeprefix("vmlinuz-"), FOLDER / "initramfs"
    base = next(FOLDER.glob(f"kernel/**/lib/modules/{release}")).parents[2]
    output("depmod", "-b", base, release)
    listed = output("modprobe", "-d", base, "-S", release, "--show-depends", "-a", *MODULES)
    shutil.rmtree(tree, ignore_errors=True)
    (tree / "host").mkdir(parents=True)
    load = []
    for module in dict.fromkeys(map(Path, re.findall(r"^insmod (\S+)", listed, re.MULTILINE))):
        shutil.copy(module, tree)
        load.append(f"/busybox insmod /{module.name}" + " radios=3" * ("hwsim" in module.name))
    pytest = (
        sys.executable,
        "-m",
        "pytest",
        "-v",
        "-rP",  # shows what passing tests print, such as the time that a recovery took
        "--color=no",
        "--tb=short",
        "--timeout=0",
        "-p",
        "no:cacheprovider",
    )
    command = (
        f"export PATH={shlex.quote(os.environ['PATH'])} TMPDIR=/run HOME=/run "
        f"PYTEST_DISABLE_PLUGIN_AUTOLOAD=1; cd {shlex.quote(str(ROOT))}; export PYTHONPATH=$PWD; "
        f"{shlex.join((*pytest, 'tests/radio/on_hwsim.py', *pytest_arguments))}; "
        f"echo {RESULT} $?; busybox poweroff -f"
    )
    shutil.copy(shutil.which("busybox"), tree)
    (tree / "init").write_text(INIT.format(load="\n".join(load), command=shlex.quote(command)))
    (tree / "init").chmod(0o755)
    image, names = FOLDER / "initramfs.cpio", "\n".join(os.listdir(tree))
    output("cpio", "--quiet", "-o", "-H", "newc", "-O", image, input=names, cwd=tree)
    return image


def main():
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    if not all(map(shutil.which, PROGRAMS)):
        sys.exit(f"the radio tests need: sudo apt-get install {PACKAGES}")
    output(sys.executable, "-m", "compileall", "-q", ROOT / "uav_router")
    kernel = unpacked_kernel()
    words = (
        *("timeout", "--foreground", str(PATIENCE_S), "qemu-system-x86_64"),
        *("-accel", "tcg", "-cpu", "Westmere", "-m", "2048", "-nic", "none", "-no-reboot"),
        *("-display", "none", "-serial", "stdio", "-kernel", kernel),
        *("-initrd", initramfs(kernel, sys.argv[1:]), "-append", "console=ttyS0 quiet panic=-1"),
        *("-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"),
    )
    status = "1"
    with subprocess.Popen(
        words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, errors="replace"
    ) as guest:
        for line in guest.stdout:
            print(line, end="", flush=True)
            if line.startswith(RESULT):
                status = line.split()[-1]
    sys.exit(int(status))


if __name__ == "__main__":
    main()

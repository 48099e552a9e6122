"""Boots Debian's kernel and systemd in QEMU with simulated radios, and runs the tests there.

The guest has no network. It sees this host's files, and keeps its changes to them in its memory.
It needs a Debian host on x86-64, but neither root nor KVM. Further arguments go to pytest.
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
TESTS = ("tests/radio/on_one_host.py", "tests/radio/on_hwsim.py")
PACKAGES = (
    "busybox-static cpio dbus iproute2 iputils-ping iw kmod netplan.io network-manager nftables "
    "qemu-system-x86 rfkill systemd udev wireless-regdb wpasupplicant"
)
MODULES = (
    *("virtio_pci", "9pnet_virtio", "9p", "overlay", "autofs4", "tun", "mac80211_hwsim"),
    *("nf_tables", "nft_ct", "nft_fib_inet", "nft_objref"),
)
RESULT = "the tests ended with status"
PATIENCE_S = 3600

# Empty folders hide the units that this host starts, and its networks. The tests start their own.
INIT = """#!/busybox sh
{load}
/busybox mkdir /host /changes /guest
/busybox mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 host /host
/busybox mount -t tmpfs changes /changes
/busybox mkdir /changes/files /changes/work
/busybox mount -t overlay -o lowerdir=/host,upperdir=/changes/files,workdir=/changes/work all /guest
/busybox mount -t proc proc /guest/proc
/busybox mount -t sysfs sys /guest/sys
/busybox mount -t debugfs debug /guest/sys/kernel/debug
/busybox mount -t devtmpfs dev /guest/dev
for folder in /guest/run /guest/lib/systemd/system/*.wants /guest/etc/systemd/system \\
  /guest/etc/systemd/network /guest/etc/netplan /guest/etc/NetworkManager/system-connections \\
  /guest/etc/uav_router /guest/opt/uav_router
do /busybox mkdir -p $folder; /busybox mount -t tmpfs -o mode=755 empty $folder; done
/busybox rm -f /guest/.dockerenv /guest/etc/fstab
/busybox cp /tests.sh /guest/run/
/busybox cp /tests.service /guest/etc/systemd/system/
exec /busybox switch_root /guest /lib/systemd/systemd --unit=tests.service --show-status=no
"""
UNIT = """[Unit]
Wants=dbus.socket systemd-journald.service systemd-udevd.service
After=dbus.socket systemd-journald.service systemd-udevd.service
[Service]
ExecStart=/bin/sh /run/tests.sh
StandardOutput=file:/dev/console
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
    tree.mkdir()
    load = []
    for module in dict.fromkeys(map(Path, re.findall(r"^insmod (\S+)", listed, re.MULTILINE))):
        shutil.copy(module, tree)
        load.append(f"/busybox insmod /{module.name}" + " radios=4" * ("hwsim" in module.name))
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
        f"{shlex.join((*pytest, *TESTS, *pytest_arguments))}; "
        f"echo {RESULT} $?; busybox poweroff -f"
    )
    shutil.copy(shutil.which("busybox"), tree)
    (tree / "tests.sh").write_text(command)
    (tree / "tests.service").write_text(UNIT)
    (tree / "init").write_text(INIT.format(load="\n".join(load)))
    (tree / "init").chmod(0o755)
    image, names = FOLDER / "initramfs.cpio", "\n".join(os.listdir(tree))
    output("cpio", "--quiet", "-o", "-H", "newc", "-O", image, input=names, cwd=tree)
    return image


def main():
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    asking = ("dpkg-query", "--show", "--showformat=${db:Status-Status} ", *PACKAGES.split())
    states = subprocess.getoutput(shlex.join(asking)).split()
    if set(states) != {"installed"}:
        sys.exit(f"the radio tests need: sudo apt-get install {PACKAGES}")
    output(sys.executable, "-m", "compileall", "-q", ROOT / "uav_router")
    kernel = unpacked_kernel()
    words = (
        *("timeout", "--foreground", str(PATIENCE_S), "qemu-system-x86_64"),
        *("-accel", "tcg", "-cpu", "Westmere", "-m", "2048", "-nic", "none", "-no-reboot"),
        *("-display", "none", "-serial", "stdio", "-serial", "null", "-kernel", kernel),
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

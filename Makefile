# `make swarm` and `make test` each set up what they need. ARGS goes to uav-swarm or to pytest.

PYTHON ?= python3
BIN := .venv/bin

# A sourced ROS provides rclpy, built for the system's Python and its packages.
ifneq ($(and $(ROS_DISTRO),$(AMENT_PREFIX_PATH)),)
VENV := .venv/.for-$(ROS_DISTRO)
VENV_FLAGS := --system-site-packages
else
VENV := .venv/.for-no-ros
ROS_EXTRA := ,ros
endif

.PHONY: swarm test lint wifi test-radio install core wheels test-tools check-arm

# ns-3 is large, so it is fetched only where a C++ compiler can use it. Its Python bindings are not
# needed. This fails, with one line that says what to install, if the Wi-Fi channel cannot be played.
COMPILERS := $(if $(filter default,$(origin CXX)),g++ c++ clang++,$(firstword $(CXX)))
SET_UP_WIFI = { \
	for compiler in $(COMPILERS); do \
	  if [ ! -e .venv/.has-ns3 ] && command -v $$compiler >/dev/null; then \
	    $(BIN)/pip install --quiet --no-deps -c constraints.txt ns3 >&2 && touch .venv/.has-ns3; \
	    break; \
	  fi; \
	done; \
	UAV_ROUTER_CORE=source $(BIN)/python -m sim_bridge.wifi.build; }

# It does nothing while the compiled core is that of the source. Without a compiler, it warns.
COMPILE_CORE = flock .venv $(BIN)/python setup.py --quiet build_ext --inplace >&2

swarm: .venv/.has-sim
	@$(COMPILE_CORE) & scenario=wifi-survey; $(SET_UP_WIFI) || scenario=paper; wait; \
	exec $(BIN)/uav-swarm run --scenario $$scenario $(ARGS)

PYTEST = PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/pytest -p xdist -n 2 --dist loadfile
test: test-tools .venv/.has-all
	@$(MAKE) --no-print-directory -j2 core lint wifi
	$(PYTEST) $(ARGS)
	$(if $(ARGS),,UAV_ROUTER_CORE=source $(PYTEST) tests/uav_router/protocol)

lint: .venv/.has-all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wifi: .venv/.has-sim
	@$(SET_UP_WIFI) || [ -z "$$CI" ]

# Linux's own Wi-Fi stack, in QEMU. It takes about half an hour.
test-radio: install
	$(BIN)/python -m tests.radio

install: .venv/.has-all core

core: .venv/.has-sim
	@$(COMPILE_CORE)

# For the Python of .venv. The two architectures are alike enough to share its headers.
wheels: .venv/.has-sim
	version=$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_config_var("py_version_nodot"))'); \
	for cpu in x86_64 aarch64; do \
	  mkdir -p build/headers && ln -sfn /usr/include/$$(gcc -print-multiarch) build/headers/$$cpu-linux-gnu; \
	  UAV_ROUTER_CORE=compiled CPPFLAGS=-Ibuild/headers CC=$$cpu-linux-gnu-gcc LDSHARED="$$cpu-linux-gnu-gcc -shared" \
	  _PYTHON_HOST_PLATFORM=linux-$$cpu SETUPTOOLS_EXT_SUFFIX=.cpython-$$version-$$cpu-linux-gnu.so \
	  $(BIN)/pip wheel --quiet --no-deps --no-build-isolation --wheel-dir dist . || exit; \
	done

# Debian 12, Ubuntu 22.04 and 24.04 on 64-bit ARM all take wheels for these versions of glibc.
ARM_PLATFORMS := manylinux2014_aarch64 $(foreach minor,17 26 27 28 34,manylinux_2_$(minor)_aarch64)
check-arm: $(VENV)
	for python in 3.10 3.11 3.12; do \
	  $(BIN)/pip install --quiet --dry-run --ignore-installed --target .venv/arm --only-binary :all: \
	    --python-version $$python $(ARM_PLATFORMS:%=--platform %) . || exit; \
	done

$(VENV):
	$(PYTHON) -m venv --clear $(VENV_FLAGS) .venv
	@touch .venv/COLCON_IGNORE $@

INSTALL = UAV_ROUTER_CORE=source $(BIN)/pip install --quiet -c constraints.txt
.venv/.has-sim: $(VENV) setup.py constraints.txt
	$(INSTALL) -e '.[build,sim$(ROS_EXTRA)]'
	@touch $@

.venv/.has-all: $(VENV) setup.py constraints.txt
	$(INSTALL) -e '.[sim,train,dev$(ROS_EXTRA)$(ROS_EXTRA:%=%-tests)]'
	$(INSTALL) --no-deps MAVProxy pynmeagps  # without the libraries of its map
	@touch .venv/.has-sim $@

# Tests that lack one of these programs are skipped. Only root can install them.
TOOLS := babeld chromedriver chromium faketime g++ ip iperf3 nft ping tc wg wireguard-go
TOOL_PACKAGES := babeld chromium chromium-driver faketime g++ iperf3 iproute2 iputils-ping nftables \
  wireguard-go wireguard-tools
test-tools:
	@if [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
	  for tool in $(TOOLS); do command -v $$tool >/dev/null || missing=yes; done; \
	  if [ -n "$$missing" ]; then apt-get update -qq && DEBIAN_FRONTEND=noninteractive \
	    apt-get install -y -qq --no-install-recommends $(TOOL_PACKAGES); fi; \
	fi

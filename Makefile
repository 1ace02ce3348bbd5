# Each target first installs what it needs into .venv. System packages come by apt, where that is possible.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := pyproject.toml CMakeLists.txt $(wildcard */CMakeLists.txt ik_core/c/* */native/*)
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode
BUILD := --reinstall-package myokin -C build-dir=build/editable
TORCH := torch==2.13.0
APT := qemu-system-arm gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-user gcc-aarch64-linux-gnu \
       libc6-dev-arm64-cross chromium iproute2 systemd e2fsprogs

.PHONY: demo test lint system

demo: .venv/.product
	$(BIN)/myokin demo

test: .venv/.tests system
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal

lint: .venv/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check uv

.venv/.product: $(NATIVE) | $(BIN)/uv
	$(INSTALL) $(BUILD) -C cmake.define.MYOKIN_WERROR=OFF -e .
	touch $@

# torch comes by pip, which honours a machine's own choice of build.
.venv/.tests: $(NATIVE) | $(BIN)/uv
	$(INSTALL) $(BUILD) -C cmake.define.MYOKIN_WERROR=ON -e '.[test]'
	$(BIN)/pip install --quiet --disable-pip-version-check $(TORCH) 'setuptools<81'
	touch $@ .venv/.product

system:
	@dpkg -s $(APT) >/dev/null 2>&1 || { \
	    sudo=$$([ "$$(id -u)" = 0 ] || echo "sudo -n"); \
	    $$sudo apt-get update -qq && $$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $(APT) >/dev/null; \
	} || echo "Not installed, so their tests will skip: $(APT)"

#!/bin/sh
# Runs `myokin demo` with Debian's arm64 Python under qemu-aarch64: benchmarks/aarch64.sh WORK_FOLDER
# The host must be Debian 12 on x86-64, with: apt install qemu-user g++-aarch64-linux-gnu cmake; and `make test` done.
set -eu
project=$(cd "$(dirname "$0")/.." && pwd)
mkdir -p "${1:?give a folder to work in}" && cd "$1"
work=$PWD root=$PWD/root site=$PWD/site python=$project/.venv/bin/python uv=$project/.venv/bin/uv

# Debian's packages are only unpacked, with a package list of their own, so the host stays as it is.
if [ ! -x "$root/usr/bin/python3.11" ]; then
    mkdir -p apt/lists/partial apt/archives/partial "$root/proc" && : >apt/status
    apt="apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User=$(id -un) -o Debug::NoLocking=1
         -o Dir::State::lists=$work/apt/lists -o Dir::State::status=$work/apt/status -o Dir::Cache=$work/apt"
    $apt update
    $apt install -y --download-only --no-install-recommends python3.11 libpython3.11-dev libstdc++6
    for package in apt/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
    # onnxruntime reads this to learn what the processor can do.
    for n in $(seq 0 $(($(nproc --all) - 1))); do
        printf 'processor\t: %s\nFeatures\t: fp asimd evtstrm crc32 cpuid\nCPU implementer\t: 0x41\nCPU architecture: 8\n' "$n"
        printf 'CPU variant\t: 0x0\nCPU part\t: 0xd08\nCPU revision\t: 3\n\n'
    done >"$root/proc/cpuinfo"
fi
"$uv" pip install -q --python "$python" --python-platform aarch64-manylinux_2_36 --only-binary :all: --compile-bytecode \
    --target "$site" numpy scipy pyarrow pydantic pyserial typer onnx onnxruntime
"$uv" pip install -q --python "$python" --target tools cython nanobind setuptools

cc="aarch64-linux-gnu-gcc -O2 -fPIC -fno-math-errno"
cxx="aarch64-linux-gnu-g++ -std=c++17 -O2 -fPIC -shared -w -Wno-psabi -fvisibility=hidden -I$root/usr/include/python3.11 -idirafter $root/usr/include"

# vqf has no aarch64 wheel.
if [ ! -d "$site/vqf" ]; then
    "$python" -m pip download -q --no-deps --no-binary vqf -d source vqf && tar -xf source/vqf-*.tar.gz --strip-components=1 -C source
    for name in vqf basicvqf; do
        PYTHONPATH=tools "$python" -m cython -3 --cplus "source/vqf/$name.pyx" -o "source/vqf/$name.cpp"
        $cxx -I"$site/numpy/_core/include" -Isource/vqf -Isource/vqf/cpp "source/vqf/$name.cpp" source/vqf/cpp/*.cpp -o "source/vqf/$name.so"
    done
    cp -r source/vqf "$site"
fi

for package in ik_core labeller storage training_export edge; do rm -rf "${site:?}/$package"; cp -r "$project/$package" "$site"; done
$cc -std=c99 -ffp-contract=off -c "$project"/ik_core/c/*.c
bind="-Itools/nanobind/include -Itools/nanobind/ext/robin_map/include -I$project/ik_core/c -fno-strict-aliasing"
[ -e nanobind.obj ] || $cxx $bind -c tools/nanobind/src/nb_combined.cpp -o nanobind.obj
$cxx $bind "$project/ik_core/c/binding.cpp" ./*.o nanobind.obj -o "$site/ik_core/_native.so"
$cxx $bind "$project/labeller/native/module.cpp" ./*.o nanobind.obj -o "$site/labeller/_native.so"
$cxx $bind -ffp-contract=off "$project/training_export/native/module.cpp" nanobind.obj -o "$site/training_export/_native.so"

arm="qemu-aarch64 -cpu cortex-a72 -L $root -E PYTHONPATH=$site -E PYTHONHOME=$root/usr $root/usr/bin/python3.11 -P"
$arm -c 'import platform, ik_core._native as core; print(platform.machine(), core.BATCH_PATH)'
$arm -m edge demo

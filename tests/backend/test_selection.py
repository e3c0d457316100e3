"""The `backend` and `device` arguments, and what a user is told when CuPy cannot run."""

import math
import os
import subprocess
import sys
import types

import numpy as np
import pytest

from tdse_xp.backend import select_backend
from tdse_xp.errors import BackendError


@pytest.fixture
def no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)


def test_importing_the_package_leaves_cupy_alone(tmp_path):
    (tmp_path / "cupy.py").write_text("raise SystemExit('CuPy was imported')")
    script = "from tdse_xp import *; from tdse_xp.backend import *; select_backend('numpy')"
    child = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert child.returncode == 0, child.stderr


@pytest.mark.parametrize(
    ("backend", "device", "message"),
    [
        ("cuda", None, "backend='cuda' is unknown; use one of"),
        (math, None, "is not an Array API namespace"),
        ("numpy", 1, "device=1 has no meaning with backend='numpy'"),
    ],
)
def test_bad_arguments_are_named(backend, device, message):
    with pytest.raises(BackendError, match=message):
        select_backend(backend, device)


def test_the_numpy_module_selects_the_numpy_backend():
    assert select_backend(np).on_host


@pytest.mark.usefixtures("no_cupy")
def test_missing_cupy_says_what_to_install():
    with pytest.raises(BackendError, match=r"not installed.*pip install.*cupy-cuda12x\[ctk\]"):
        select_backend("cupy")


def test_cupy_that_fails_to_load_is_not_called_missing(tmp_path, monkeypatch):
    (tmp_path / "cupy.py").write_text("import cupy_missing_dependency")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    with pytest.raises(BackendError, match=r"fails to load .*cupy_missing_dependency"):
        select_backend("cupy")


def test_old_cupy_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", types.SimpleNamespace(__version__="13.6.0"))
    with pytest.raises(BackendError, match=r"14 or later, and found 13\.6\.0"):
        select_backend("cupy")


@pytest.mark.usefixtures("no_cupy")
def test_auto_falls_back_and_says_why(caplog):
    assert select_backend("auto").name == "numpy"
    assert "uses NumPy" in caplog.text
    assert "not installed" in caplog.text


def test_auto_on_the_cpu_has_nothing_to_explain(caplog):
    assert select_backend("auto", "cpu").name == "numpy"
    assert caplog.text == ""


def test_auto_prefers_cupy(cupy):
    assert select_backend("auto").name == select_backend(cupy).name == "cupy"


@pytest.mark.usefixtures("cupy")
def test_the_unpatched_wheel_with_no_device_falls_back():
    script = "from tdse_xp.backend import select_backend; print(select_backend('auto').name)"
    hidden = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    child = subprocess.run(
        [sys.executable, "-c", script], env=hidden, capture_output=True, text=True
    )
    assert child.stdout.strip() == "numpy"
    assert "nvidia-smi" in child.stderr


def test_a_device_can_be_named_in_any_usual_way(cupy):
    last = cupy.cuda.runtime.getDeviceCount() - 1
    for device in (last, np.int64(last), str(last), f"cuda:{last}", cupy.cuda.Device(last)):
        backend = select_backend("cupy", device)
        assert backend.upload([1.0]).device.id == backend.zeros((1,)).device.id == last
        assert backend.device_name.endswith(f"(device {last})")
        assert cupy.cuda.Device().id == 0


def test_the_default_device_is_the_current_one(cupy):
    with cupy.cuda.Device(cupy.cuda.runtime.getDeviceCount() - 1) as current:
        assert select_backend("cupy").device == select_backend("cupy", "cuda").device == current


@pytest.mark.usefixtures("cupy")
@pytest.mark.parametrize("device", [99, -1, 0.5, True, "cpu", "cuda:x", [0]])
def test_a_bad_device_lists_the_good_ones(device):
    with pytest.raises(BackendError, match="is not a CUDA device of this machine; use 0") as caught:
        select_backend("cupy", device)
    assert f"device={device!r}" in str(caught.value)


FAULTS = {
    "no driver": ({"missing": ("driver",)}, "no working NVIDIA driver for CUDA 1[23].*Install"),
    "no card": ({"cards": 0}, "no CUDA device.*CUDA_VISIBLE_DEVICES"),
    "no NVRTC": ({"missing": ("nvrtc",)}, r"cannot use NVRTC.*pip install .*\[ctk\]"),
    "no cuFFT": ({"missing": ("cufft",)}, r"cannot use cuFFT.*pip install .*\[ctk\]"),
    "no cuBLAS": ({"missing": ("cublas",)}, r"cannot use cuBLAS.*pip install .*\[ctk\]"),
    "full card": ({"memory": 0}, "Out of memory.*another device"),
}


@pytest.mark.parametrize(("fault", "message"), FAULTS.values(), ids=FAULTS)
def test_each_fault_is_found_at_construction(emulator, caplog, fault, message):
    with emulator.simulate(**fault):
        with pytest.raises(BackendError, match=message) as caught:
            select_backend("cupy")
        assert select_backend("auto").name == "numpy"
    assert str(caught.value) in caplog.text


def test_a_card_too_old_for_cuda_13_is_sent_to_cuda_12(emulator, cupy, monkeypatch):
    monkeypatch.setattr(cupy.cuda.driver, "get_build_version", lambda: 13000)
    # CuPy remembers the card's capability, 8.0, so the bar is raised instead.
    monkeypatch.setattr("tdse_xp.backend.cuda_checks._OLDEST_CAPABILITY_IN_CUDA_13", 90)
    with emulator.simulate(missing=("nvrtc",)), pytest.raises(BackendError, match="cupy-cuda12x"):
        select_backend("cupy")


def test_a_library_that_answers_wrongly_is_refused(cupy, monkeypatch):
    monkeypatch.setattr(cupy, "dot", cupy.multiply)
    with pytest.raises(BackendError, match=r"cuBLAS .*wrong answer"):
        select_backend("cupy")

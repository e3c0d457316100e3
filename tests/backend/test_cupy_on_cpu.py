"""The emulator itself: other tests trust its answers and its log."""

import numpy as np
import pytest

EXPRESSIONS = {
    "ufunc": lambda xp, a: xp.exp(1j * a) * a,
    "reduction": lambda xp, a: xp.sum(xp.abs(a) ** 2, axis=(0, 2)),
    "fft, last axes": lambda xp, a: xp.fft.fftn(a, axes=(1, 2)),
    "fft, first axes": lambda xp, a: xp.fft.ifftn(a, axes=(0, 1)),
    "fft, middle axis": lambda xp, a: xp.fft.ifft(a, axis=1),
    "gemm": lambda xp, a: a[0] @ a[1].T,
    "strided gemm": lambda xp, a: a @ a.transpose(0, 2, 1),
    "broadcast gemm": lambda xp, a: a[0].T @ a,
}


@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize("expression", EXPRESSIONS.values(), ids=EXPRESSIONS)
def test_it_agrees_with_numpy(cupy, expression):
    values = np.random.default_rng(0).normal(size=(3, 5, 8)).view(complex)
    found = expression(cupy, cupy.asarray(values)).get()
    np.testing.assert_allclose(found, expression(np, values), atol=1e-12)


def test_the_log_sees_every_kind_of_event(emulator, cupy):
    with emulator.simulate(), emulator.recording() as log:
        array = cupy.asarray(np.ones(7, dtype=complex))
        complex(cupy.fft.fft(array * array)[0])
    kinds = [event.kind for event in log]
    assert kinds == ["upload", "launch", "plan", "launch", "download", "sync"]


@pytest.mark.usefixtures("emulator")
def test_work_on_the_wrong_card_is_an_error(cupy):
    with cupy.cuda.Device(1):
        array = cupy.asarray(np.ones((4, 4), dtype=complex))
    for operation in (cupy.exp, cupy.fft.fft, lambda a: a @ a):
        with pytest.raises((ValueError, RuntimeError), match="device"):
            operation(array)

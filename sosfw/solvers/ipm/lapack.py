"""In-place BLAS and LAPACK calls that let other threads run.

SciPy's Python wrappers hold the interpreter's lock, and copy any array that is a slice. These go
through the function pointers that SciPy publishes for Cython, and do neither.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

# The workspace of `eigenpairs_below` is size² floats, so many more for each row, and so many more.
_WORK_PER_ROW = 70
_EXTRA_WORK = 4200

_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def subtract_product(c: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    """C -= ABᵀ."""
    _call("gemm", c.dtype, b"N", b"T", *c.shape, a.shape[1], -1.0, a, b, 1.0, c)


def subtract_square(c: np.ndarray, a: np.ndarray) -> None:
    """C -= AAᵀ, on the lower triangle."""
    _call("syrk", c.dtype, b"L", b"N", *a.shape, -1.0, a, 1.0, c)


def divide(b: np.ndarray, lower: np.ndarray) -> None:
    """B = BL⁻ᵀ."""
    _call("trsm", b.dtype, b"R", b"L", b"T", b"N", *b.shape, 1.0, lower, b)


def cholesky(a: np.ndarray) -> None:
    """A = L, where LLᵀ = A, on the lower triangle."""
    info = _call("potrf", a.dtype, b"L", len(a), a, 0)
    if info.value:
        raise np.linalg.LinAlgError("The Schur complement is not positive definite.")


def eigenpairs_below(a: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues below `level`, and their vectors as columns. This overwrites A.

    Only those vectors are taken back from the tridiagonal form.
    """
    size, dtype = len(a), a.dtype
    values, off_diagonal, reflectors = np.empty((3, size), dtype)
    vectors = np.empty_like(a)
    floats = np.empty(size * (size + _WORK_PER_ROW) + _EXTRA_WORK, dtype)
    integers = np.empty(5 * size + 3, np.int64)  # as many as stedc's manual asks for
    work, integer_work = (floats, len(floats)), (integers, len(integers))
    _call("sytrd", dtype, b"L", size, a, values, off_diagonal, reflectors, *work, 0)
    info = _call("stedc", dtype, b"I", size, values, off_diagonal, vectors, *work, *integer_work, 0)
    if info.value:
        raise np.linalg.LinAlgError("The eigenvalues did not converge.")
    count = int(np.searchsorted(values, level))
    vectors = vectors[:, :count]
    if count:
        _call("ormtr", dtype, b"L", b"L", b"N", size, count, a, reflectors, vectors, *work, 0)
    return values[:count], vectors


@cache
def _routine(name: str) -> tuple[Any, Any]:
    """The function, and its type of integer."""
    capsule = (vars(cython_blas)["__pyx_capi__"] | vars(cython_lapack)["__pyx_capi__"])[name]
    signature = _name(capsule)
    integer = ctypes.c_int64 if b"int64" in signature else ctypes.c_int
    return ctypes.CFUNCTYPE(None)(_pointer(capsule, signature)), integer


def _call(name: str, dtype: np.dtype, *arguments: Any) -> Any:
    """Call a routine, and return its last scalar argument, which in LAPACK is the status.

    Everything is passed by reference, and each matrix is followed by its leading dimension.
    """
    prefix, real = ("s", ctypes.c_float) if dtype == np.float32 else ("d", ctypes.c_double)
    function, integer = _routine(prefix + name)
    passed: list[Any] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray) and argument.ndim == 1:
            passed.append(ctypes.c_void_p(argument.ctypes.data))
        elif isinstance(argument, np.ndarray):
            assert argument.dtype == dtype and argument.strides[0] == dtype.itemsize
            last = integer(argument.strides[1] // dtype.itemsize)
            passed += [ctypes.c_void_p(argument.ctypes.data), ctypes.byref(last)]
        elif isinstance(argument, bytes):
            passed.append(argument)
        else:
            last = real(argument) if isinstance(argument, float) else integer(argument)
            passed.append(ctypes.byref(last))
    function(*passed)
    return last

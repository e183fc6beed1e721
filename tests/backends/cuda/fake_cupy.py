"""The part of CuPy that the backend calls, over kernels that g++ built under emulation.h.

Work on a stream runs as late as CUDA allows, or with `early_uploads` those as early, so that a missing wait
gives a wrong picture. Work outside its own device's context is an error. test_cupy_contract.py holds the
signatures here to the real ones.
"""

import collections
import ctypes
import fcntl
import functools
import hashlib
import os
import re
import subprocess
import tempfile
import types
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
CACHE = HERE.parents[2] / "build" / "emulation"
STATUS = {1: "wrong arguments", 2: "wrong grid or block", 3: "threads parted at a barrier"}

calls = collections.Counter()
free_bytes = float("inf")
early_uploads = False
_devices = [0]  # the last is the current one
_pool = collections.deque(maxlen=500)  # as in CuPy, queued work may still use an array that is gone


class OutOfMemoryError(MemoryError):
    pass


class Stream:
    def __init__(self, null=False, non_blocking=False, ptds=False, priority=None):
        calls["stream"] += 1
        self._work, self._done, self._queued = collections.deque(), 0, 0
        self.device_id = _devices[-1]

    def __enter__(self):
        _current[self.device_id].append(self)

    def __exit__(self, *error):
        _current[self.device_id].pop()

    def _add(self, work, *arrays):
        assert {self.device_id, *(array.device.id for array in arrays)} == {_devices[-1]}, "on another device"
        self._work.append(work)
        self._queued += 1

    def _run_to(self, position):
        while self._done < position:
            self._done += 1
            self._work.popleft()()

    def record(self, event=None):
        position = self._queued
        event._reach, event._is_done = functools.partial(self._run_to, position), lambda: self._done >= position

    def wait_event(self, event):
        self._add(event._reach)

    def synchronize(self):
        calls["wait"] += 1
        self._run_to(self._queued)


_current = collections.defaultdict(lambda: [Stream()])


def get_current_stream(device_id=-1):
    return _current[_devices[-1]][-1]


class Event:
    def __init__(self, block=False, disable_timing=False, interprocess=False):
        calls["event"] += 1
        self._reach, self._is_done = lambda: None, lambda: True

    @property
    def done(self):
        return self._is_done()

    def synchronize(self):
        calls["wait"] += 1
        self._reach()


class Device:
    def __init__(self, device=None):
        self.id = device

    def __enter__(self):
        _devices.append(self.id)
        return self

    def __exit__(self, *error):
        _devices.pop()


class ndarray:
    def __init__(self, memory, device):
        self._memory, self.device = memory, device
        for name in "shape", "dtype", "strides", "ndim", "size", "itemsize":
            setattr(self, name, getattr(memory, name))
        self.data = types.SimpleNamespace(ptr=memory.ctypes.data)

    def __getitem__(self, key):
        return ndarray(self._memory[key], self.device)

    def __setitem__(self, key, value):
        get_current_stream()._add(lambda: self._memory.__setitem__(key, value._memory), self, value)

    def transpose(self, *axes):
        return ndarray(self._memory.transpose(*axes), self.device)

    def _mask_of(self, function, other):
        mask = empty(self.shape, bool)
        get_current_stream()._add(lambda: function(self._memory, other._memory, out=mask._memory), self, other)
        return mask

    __ne__ = functools.partialmethod(_mask_of, np.not_equal)
    __eq__ = functools.partialmethod(_mask_of, np.equal)
    __and__ = functools.partialmethod(_mask_of, np.logical_and)

    def __dlpack_device__(self):
        return 2, self.device.id

    def __dlpack__(self, **options):
        assert self.device.id == _devices[-1], "ordered on another device's stream"
        return self

    def _pinned_memory_of(self, host):
        """The same memory. As in CuPy, a queued copy does not keep it from being freed."""
        assert (host.shape, host.dtype) == (self.shape, self.dtype)
        assert host.flags.c_contiguous and self._memory.flags.c_contiguous, "CuPy would allocate a copy"
        block = host
        while isinstance(block, np.ndarray):
            block = block.base
        assert isinstance(block, _PinnedBlock), "the copy is asynchronous only with pinned memory"
        return np.ndarray(host.shape, host.dtype, block.memory, host.ctypes.data - block.memory.ctypes.data)

    def set(self, arr, stream=None):
        arr = self._pinned_memory_of(arr)
        stream._add(lambda: np.copyto(self._memory, arr), self)
        calls["bytes up"] += arr.nbytes
        if early_uploads:
            stream._run_to(stream._queued)

    def get(self, stream=None, order="C", out=None, blocking=True):
        if out is None:
            get_current_stream().synchronize()
            return self._memory.copy()
        memory = self._pinned_memory_of(out)
        stream._add(lambda: np.copyto(memory, self._memory), self)
        calls["bytes down"] += out.nbytes
        if blocking:
            stream.synchronize()
        return out


def _garbage(shape, dtype):
    calls["allocation"] += 1
    array = np.empty(shape, dtype)
    array.view(np.uint8)[...] = 0x5A
    return array


def empty(shape, dtype=float, order="C"):
    if np.prod(shape) * np.dtype(dtype).itemsize > free_bytes:
        raise OutOfMemoryError
    _pool.append(memory := _garbage(shape, dtype))
    # CuPy's pool hands out memory that work still queued on the current stream may be writing.
    get_current_stream()._add(lambda: memory.view(np.uint8).fill(0xA5))
    return ndarray(memory, Device(_devices[-1]))


class _PinnedBlock:
    """CuPy's pool hands a freed block to the next who asks, so here it is written over as soon as it is freed."""

    def __init__(self, shape, dtype):
        self.memory = _garbage(shape, dtype)
        self.__array_interface__ = self.memory.__array_interface__

    def __del__(self):
        self.memory.view("u1").fill(0x3C)


def empty_pinned(shape, dtype=float, order="C"):
    return np.asarray(_PinnedBlock(shape, dtype))


def asarray(a):
    """Arrives late, like the result of a kernel that is still queued."""
    array = empty(a.shape, a.dtype)
    array[...] = ndarray(a.copy(), array.device)
    return array


def from_dlpack(array, *, device=None, copy=None):
    return array.__dlpack__()


class RawKernel:
    def __init__(self, launch):
        self._launch = launch

    def __call__(self, grid, block, args, **kwargs):
        calls["launch"] += 1
        assert all(isinstance(value, np.generic) or value.size == 1 for value in args)
        values = [np.array(value) for value in args]  # CUDA copies arguments at the launch

        def work():
            count = len(values)
            status = self._launch(
                (ctypes.c_uint * 4)(*grid, *block),
                (ctypes.c_void_p * count)(*(value.ctypes.data for value in values)),
                (ctypes.c_int * count)(*(value.nbytes for value in values)),
                "".join(value.dtype.kind for value in values).encode(),
            )
            assert not status, STATUS[status]

        get_current_stream()._add(work)


class RawModule:
    def __init__(self, code=None, *, path=None, options=()):
        self._recipe = code, options

    def compile(self, log_stream=None):
        calls["compile"] += 1
        self._library = ctypes.CDLL(str(_build(*self._recipe)))

    def get_function(self, name):
        return RawKernel(getattr(self._library, f"launch_{name}"))


def _build(code, options):
    flags = [*options, "-O1", "-shared", "-fPIC", *os.environ.get("AT2FF_EMULATION_FLAGS", "").split()]
    # The folder of the headers may move; AT2FF_HEADERS stands for their content.
    identity = [code, (HERE / "emulation.h").read_text(), *(flag for flag in flags if not flag.startswith("-I"))]
    library = CACHE / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:20]}.so"
    CACHE.mkdir(parents=True, exist_ok=True)
    with library.with_suffix(".lock").open("w") as lock:  # one worker builds it, and the others wait
        fcntl.flock(lock, fcntl.LOCK_EX)
        if library.exists():
            return library
        compiler = ["g++", *flags, "-x", "c++", "-"]
        expanded = subprocess.run([*compiler, "-E"], input=code, capture_output=True, text=True, check=True).stdout
        launchers = "".join(f"EMULATE({name})\n" for name in re.findall(r"\b(at2ff_\w+) *\(", expanded))
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            built = Path(folder, library.name)
            command = [*compiler, "-include", HERE / "emulation.h", "-o", built]
            subprocess.run(command, input=code + launchers, text=True, check=True)
            built.replace(library)
    return library


cuda = types.SimpleNamespace(
    Stream=Stream,
    Event=Event,
    Device=Device,
    get_current_stream=get_current_stream,
    memory=types.SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    runtime=types.SimpleNamespace(
        getDevice=lambda: _devices[-1], getDeviceProperties=lambda device: {"name": b"Emulation"}
    ),
)
